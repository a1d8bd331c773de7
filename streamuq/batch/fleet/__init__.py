"""Whether a table's intervals cover what they should, judged over all its streams together."""
