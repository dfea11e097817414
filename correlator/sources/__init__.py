"""Files of counts, in every format, as one kind of stream."""
