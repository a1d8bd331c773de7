"""Streams to work on: simulated ones, and the reading of real ones."""
