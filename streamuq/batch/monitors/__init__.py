"""The statistics and alerts of a table, from its figures and without an engine."""
