"""Events in, messages out: keyed streams and the join of forecasts with late outcomes."""

from streamuq.engine.engine import Engine

__all__ = ["Engine"]
