"""What each forecast of a table may know: the order in which rows are issued and become known."""
