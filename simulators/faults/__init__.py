"""Kills, bad frames, long runs and the model test, against a plain engine."""
