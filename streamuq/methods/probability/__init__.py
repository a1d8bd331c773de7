"""Probabilities of an event: the Venn-Abers pair, and the weights of several forecasters."""
