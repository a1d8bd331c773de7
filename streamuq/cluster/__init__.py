"""Streams sharded over Ray. Nothing outside this package imports Ray."""
