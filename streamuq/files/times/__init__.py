"""Dates, step numbers, and the distances between them."""
