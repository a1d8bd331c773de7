"""A worked example for grids: a small convolutional network's fields, calibrated and mapped."""
