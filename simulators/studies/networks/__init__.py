"""Worked examples of streamuq around small neural networks in plain numpy."""
