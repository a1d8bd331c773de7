"""Putting a table's rows in the order in which they became known, and saying so."""
