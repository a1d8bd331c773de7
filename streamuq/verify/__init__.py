"""Verification statistics for anyone's forecasts."""

from streamuq.verify.decomposition import Decomposition, decompose
from streamuq.verify.ranks import cpa

__all__ = ["Decomposition", "cpa", "decompose"]
