"""Watching a pool for drift as a whole."""
