"""A table's rows as typed arrays, a block at a time."""
