"""The verdict on a table's intervals, gathered while its predictions pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamuq._checks import Floats
from streamuq.batch.fleet.clock import Clock
from streamuq.batch.fleet.coverage import judged
from streamuq.batch.fleet.failing import STRETCHES, failing, stream_figures
from streamuq.batch.fleet.given import GivenVerdict
from streamuq.batch.fleet.remedies import remedy
from streamuq.batch.fleet.tally import Scored, Tally, add_up
from streamuq.batch.predictions import Predictions
from streamuq.batch.summary import horizon_groups
from streamuq.engine.settings import Settings
from streamuq.monitor.cases import is_central
from streamuq.schedule.timeline import Timeline

# The fewest pairs that a window of each age has.
_AGES = 0, 1, 5, 10, 30, 100


class FleetVerdict:
    """Judges a table's intervals. Give `add` all predictions, and then ask for the `summary`.

    `settings` are the streams', by their codes, and `names` those of the predictions' figures.
    """

    def __init__(self, timeline: Timeline, settings: Sequence[Settings], names: list[str]) -> None:
        self._timeline, self._settings = timeline, settings
        self._columns = [*map(names.index, ("n", "low", "high", "crps", "pit"))]
        self._aims = np.array([own.coverage for own in settings], float)
        self._clock = Clock(timeline)
        self._given = GivenVerdict.nearest(timeline.labels, self._aims.mean() if settings else 0.9)
        horizons = [timeline.labels.horizons.values[code] for _, code in timeline.tracks.values]
        self._groups = horizon_groups({*horizons} - {None})
        places = {own: at for at, group in enumerate(self._groups.values()) for own in group}
        # Windows without a horizon are a last group, which is not shown.
        self._group_of = np.array([places.get(own, len(self._groups)) for own in horizons], int)
        self._by_horizon = Tally(len(self._groups) + 1, len(settings))
        self._by_age = Tally(len(_AGES), len(settings))
        self._by_stretch = np.zeros((2, len(settings), STRETCHES))
        self._knew_nothing = 0

    def add(self, block: Predictions) -> None:
        periods, progress = self._clock.place(block)
        ages, low, high, crps, pit = block.figures[:, self._columns].T
        outcomes = block.outcome
        # With no pair and nothing borrowed, a prediction is one point, whose CRPS is its error.
        is_blind = (ages == 0) & (low == high) & np.isclose(crps, abs(outcomes - low), 1e-9, 0)
        self._knew_nothing += int(np.count_nonzero(is_blind))
        kept = np.flatnonzero(~np.isnan(outcomes + pit) & ~is_blind)
        covered = _covered(outcomes, (low, high), pit, self._aims[block.stream])[kept]
        scored = Scored(block.stream[kept], periods[kept], ages[kept].astype(np.int64), covered)
        self._by_horizon.add(self._group_of[block.track[kept]], scored)
        self._by_age.add(np.searchsorted(_AGES, scored.age, "right") - 1, scored)
        stretches = (progress[kept] * STRETCHES).astype(np.int64)
        add_up(self._by_stretch, scored.stream, stretches, None, covered)
        if self._given:
            self._given.add(block, periods)

    def summary(self) -> dict[str, Any]:
        """The fields `verdict` and `coverage_by_stream` of a replay's summary."""
        whole, names = self._by_age.whole(), self._timeline.labels.streams.values
        streams = stream_figures(names, self._by_stretch, self._aims)
        ages = (
            {"low": low, "high": end and end - 1} | judged(self._by_age.of(at), self._aims, whole)
            for at, (low, end) in enumerate(zip(_AGES, (*_AGES[1:], None), strict=True))
        )
        verdict: dict[str, Any] = judged(whole, self._aims) | {
            "streams": len(streams),
            "knew_nothing": self._knew_nothing,
            "pools": sorted({own.pool for own in self._settings if own.pool}),
            "horizons": [
                {"horizon": label} | judged(self._by_horizon.of(at), self._aims, whole)
                for at, label in enumerate(self._groups)
            ],
            "ages": [age for age in ages if age["pairs"]],
            "failing": failing(streams),
        }
        if len(streams) == 1:
            # The verdict itself is about that stream, and rests on finer periods.
            verdict["failing"] = []
        sizes = len(self._timeline.tracks), int(np.count_nonzero(whole.by_period[0]))
        verdict["remedy"], verdict["next_step"] = remedy(verdict, self._settings, *sizes)
        verdict["given"] = self._given and self._given.summary()
        return {"verdict": verdict, "coverage_by_stream": streams}


def _covered(outcomes: Floats, ends: tuple[Floats, Floats], pit: Floats, aims: Floats) -> Floats:
    """1 for an outcome in its interval. On an end the randomised PIT decides, so ties are fair."""
    low, high = ends
    is_tied = (outcomes == low) | (outcomes == high)
    is_inside = (low < outcomes) & (outcomes < high)
    return np.where(is_tied, is_central(pit, aims), is_inside).astype(float)
