"""Tables that come again and again: the daily job, and files fed under one name."""
