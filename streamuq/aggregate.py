"""Combining several predictive distributions into one."""

from streamuq.distributions.combine import linear_pool, vincentize
from streamuq.methods.aggregation import KINDS, Aggregator

__all__ = ["KINDS", "Aggregator", "linear_pool", "vincentize"]
