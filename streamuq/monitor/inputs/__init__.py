"""Faults in what a stream is sent, as opposed to drift: silence and bad data."""
