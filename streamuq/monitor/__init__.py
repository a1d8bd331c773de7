"""Running statistics of a stream."""
