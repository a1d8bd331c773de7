"""Some rows of a table as columns of cells, which are text only where the table holds text."""
