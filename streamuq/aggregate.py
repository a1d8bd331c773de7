"""Combining several predictive distributions into one."""

from streamuq.calibration.aggregation import KINDS, Aggregator
from streamuq.distributions.combine import linear_pool, vincentize

__all__ = ["KINDS", "Aggregator", "linear_pool", "vincentize"]
