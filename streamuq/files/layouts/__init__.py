"""Tables that are not a row per forecast, rearranged so that they are."""
