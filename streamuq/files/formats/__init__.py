"""From a file's bytes to a table of cells: encodings, separators and typed formats."""
