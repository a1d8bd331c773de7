"""The costly figures, worked out from a copy so that any thread can do it."""

from dataclasses import asdict
from typing import Any

from streamuq import verify
from streamuq._checks import LARGEST, Floats
from streamuq.monitor.cases import FORECAST, OUTCOME, SUMMARY, scored_only
from streamuq.monitor.sums import defined

Figures = dict[str, Any]


def _point_figures(pairs: Floats) -> Figures:
    forecasts, outcomes = pairs[:, FORECAST], pairs[:, OUTCOME]
    point = asdict(verify.decompose(forecasts, outcomes)) if len(pairs) else None
    return {
        "cpa": defined(verify.cpa(forecasts, outcomes)),
        "c_index": defined(verify.c_index(forecasts, outcomes)),
        "decomposition": {"point": point},
    }


def _recent_figures(rows: Floats) -> Figures:
    figures, scored = _point_figures(rows), scored_only(rows)
    # A tail can reach beyond the largest outcome, which is all that `verify` takes.
    summaries = scored[:, SUMMARY:].clip(-LARGEST, LARGEST)
    issued = verify.decompose(summaries, scored[:, OUTCOME]) if len(scored) else None
    figures["decomposition"]["issued"] = issued and asdict(issued)
    return figures


class Analysis:
    """Rank statistics and decompositions of a window as it was at one moment."""

    def __init__(self, version: int, history: Floats, recent: Floats) -> None:
        self.version, self.sampled = version, len(history)
        self._inputs: tuple[Floats, Floats] | None = history.copy(), recent.copy()
        self.result: tuple[Figures, Figures] | None = None

    def run(self) -> tuple[Figures, Figures]:
        """The figures since the start and over the recent window. Only the first call costs."""
        inputs = self._inputs
        if inputs is not None:
            history, recent = inputs
            self.result = _point_figures(history), _recent_figures(recent)
            self._inputs = None
        assert self.result is not None
        return self.result
