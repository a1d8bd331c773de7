"""Pools: young windows borrow the errors of other streams and horizons, in their own scale."""
