"""Lists of arrival times as chunks of samples."""
