"""The method `neural`: summaries of a stream, an index, and a small quantile network."""
