"""Checks of a reading against the table's values, and the flags that would mend it."""
