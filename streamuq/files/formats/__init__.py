"""From a file's bytes to a table of text cells: encodings, separators and typed formats."""
