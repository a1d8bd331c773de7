"""The paths by which a rule names the numbers of a `stats` message."""

from typing import Any

from streamuq._checks import one_of
from streamuq.monitor.figures import COUNTS, paths


def _under(head: str, *names: str) -> list[str]:
    return [f"{head}.{name}" for name in names]


_BINS = "pit_histogram", *_under("pit_histogram", *map(str, range(10)))
_QUANTILE_SCORES = "coverage", "wis", "pinball"
_PROBABILITY_SCORES = (
    *("brier", "log_score", "auc", "mcb", "dsc", "unc"),
    *_under("reliability", "forecast", "observed"),
)
# Named here, since importing the methods would load the kernels into clients.
_EXPERTS = (
    *("conformal-idr", "all-errors", "near", "near-and-recent", "latest", "dynamic"),
    *("seasonal", "seasonal-near"),
)
_OFFSET_LEVELS = "0.01", "0.05", "0.1", "0.25", "0.5", "0.75", "0.9", "0.95", "0.99"
_REGION = "cases", "coverage", "below", "above", "p_value", "conditions"
_FAILURES = "failures", "failures_left"

# These are no scores, so they mean as much from the first pair on.
STATUS = (*COUNTS, "alerts", "flagged", "horizons", "horizon", "window", "coverage_level")
# Only a message with fresh costly figures has them up to date.
COSTLY = (
    *paths(is_costly=True),
    *_under("local", "cases", "trust", *_FAILURES),
    *(path for name in _FAILURES for path in _under(f"local.{name}.0", *_REGION)),
    "analysis.pairs",
)
_FIXED = (
    *(*STATUS, *paths(is_costly=False), *COSTLY, *_BINS, *_under("recent", *_BINS)),
    *("analysis.age", "pit_coverage", "models", "models.0.pairs", "models.0.mae"),
    *_under("given", "pairs", "coverage_level", "p_value", *_QUANTILE_SCORES),
    *_under("given.ours", *_QUANTILE_SCORES),
    *_under("probability", "pairs", *_PROBABILITY_SCORES),
    *_under("probability.given", *_PROBABILITY_SCORES),
    *_under("method_state", "slope", "cycles", "cycle.steps", "cycle.seconds"),
    *_under("method_state", "kernel.df", "kernel.bandwidth"),
    *_under("method_state.weights", *_EXPERTS),
    *_under("method_state.offsets", *_OFFSET_LEVELS),
    *_under("method_state.aggregation", "intercept", "weight"),
)
# Paths through names that the stream brings: what stands before those, the names, and the rest.
_OPEN = (
    *(
        ("segments", "<feature>.<value>", figure)
        for figure in ("pairs", "coverage", "bias", "crps", "low", "high")
    ),
    ("method_state.members", "<member>", ""),
    ("method_state.aggregation.members", "<member>", ""),
    ("method_state.features", "<feature>", "shift"),
    ("method_state.features", "<feature>", "spread"),
)


def checked(path: object) -> str:
    """A path that some stream's `stats` can hold. Any other is refused, with the nearest."""
    parts = path.split(".") if isinstance(path, str) else []
    return one_of("statistic", path, (*_FIXED, *(_filled(*each, parts) for each in _OPEN)))


def _filled(head: str, names: str, tail: str, parts: list[str]) -> str:
    """An open path, with the names that `parts` has in their place. Those missing stay open."""
    given = parts[head.count(".") + 1 : len(parts) - bool(tail)]
    return ".".join((head, *given, *names.split(".")[len(given) :], *filter(None, [tail])))


def number_at(value: Any, path: str) -> float | None:
    """The number at a path, or the length of the list there. None if it holds neither for now.

    >>> number_at({"price": {"3 to 7.5": {"ids": [4, 9]}}}, "price.3 to 7.5.ids")
    2
    """
    children = {str(k): own for k, own in enumerate(value)} if isinstance(value, list) else value
    if not isinstance(children, dict):
        return None
    if isinstance(own := children.get(path), list | int | float):
        return len(own) if isinstance(own, list) else own
    # Names may hold dots, so any dot may be the one that ends the first name.
    for end in (place for place, character in enumerate(path) if character == "."):
        if (number := number_at(children.get(path[:end]), path[end + 1 :])) is not None:
            return number
    return None
