"""The `stats` message of one window."""

from collections.abc import Callable
from copy import copy
from typing import Any, NamedTuple, Self

from streamuq.calibration.learner import Learner
from streamuq.calibration.support import BINARY, suggested_support, support_advice
from streamuq.engine.alerting import Alerting
from streamuq.engine.events import Horizon, Message
from streamuq.engine.issued import warming_up
from streamuq.engine.settings import Settings
from streamuq.monitor.baseline import advice
from streamuq.monitor.challengers.contest import Contest
from streamuq.monitor.scorecards import GIVEN
from streamuq.monitor.statistics import Statistics


class StreamStatus(NamedTuple):
    """What all the windows of a stream have in common."""

    name: str
    settings: Settings
    horizons: list[Horizon]
    counts: dict[str, int]
    alerting: Alerting


class LearnerStatus(NamedTuple):
    """What a learner says of itself. `local` completes the tests of its features."""

    n: int
    method_state: dict[str, Any]
    odd_times: int = 0
    local: Callable[[], Any] | None = None

    @classmethod
    def of(cls, learner: Learner, level: float, fresh: bool) -> Self:
        tested = learner.local.report(level) if learner.local and fresh else None
        return cls(len(learner.window), learner.details(), learner.window.kept_out, tested)


def captured(
    stream: StreamStatus,
    horizon: Horizon,
    learner: LearnerStatus,
    statistics: Statistics,
    fresh: bool,
    contest: Contest | None = None,
    by_segment: bool = True,
) -> Callable[[], Message]:
    """Capture the message as things stand. The returned call completes it, on any thread."""
    settings = stream.settings
    head = {
        "type": "stats",
        "stream": stream.name,
        "horizon": horizon,
        "horizons": stream.horizons,
        "method": settings.method,
        "method_state": learner.method_state,
        "window": settings.window,
        "n": learner.n,
        "warming_up": warming_up(learner.n, settings),
        "coverage_level": settings.coverage,
        **stream.counts,
        "odd_times": learner.odd_times,
        "alerts": stream.alerting.firing(),
        "flagged": list(stream.alerting.bad_data.flagged),
    }
    figures = statistics.report(fresh, by_segment)
    contest = copy(contest)
    suggested = None if settings.support else suggested_support(statistics.recent_pairs)

    def complete() -> Message:
        message = head | figures() | {"local": learner.local and learner.local()}
        message["models"] = contest.models() if contest else []
        # Residuals are no rival to a probability, an order, or quantiles that were given.
        if settings.support == BINARY or settings.order or message.get(GIVEN):
            return message | {"advice": None}
        return message | {"advice": advice(message, settings.method) or support_advice(suggested)}

    return complete


def with_pool(message: Message, weigh: Callable[[int], Any]) -> Message:
    """The message with what its window borrows, which `weigh` tells from the window's size."""
    return message | {"method_state": message["method_state"] | {"pool": weigh(message["n"])}}
