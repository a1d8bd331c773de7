"""Statistics and drift by segment: each category of a feature, and each range of a number."""
