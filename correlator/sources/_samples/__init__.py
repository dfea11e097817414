"""Records of counts or rates, at a regular cadence, as chunks of samples."""
