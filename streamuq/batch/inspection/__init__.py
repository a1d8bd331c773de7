"""Saying how a table would be read, without predicting anything."""
