"""Calibrating one point's stream. It holds plain arrays, so that it can run on any worker."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import Floats, Ints
from streamuq.calibration.calibrator import Calibrator
from streamuq.distributions import Prediction
from streamuq.grid import scores


class Stream(NamedTuple):
    """In time order. The first `past` cases are history; case i may know the first `known[i]`."""

    forecasts: Floats
    outcomes: Floats
    times: Floats
    known: Ints
    past: int


@dataclass(frozen=True)
class PointCalibration:
    settings: dict[str, Any]
    learn: bool
    levels: Floats
    above: Floats
    coverage: float
    min_pairs: int
    # The names of the variables to return.
    wanted: tuple[str, ...]

    def run(self, streams: list[Stream]) -> dict[str, Floats]:
        """Each wanted variable, with a first axis for the streams."""
        results = [self._results(stream) for stream in streams]
        return {name: np.array([each[name] for each in results]) for name in self.wanted}

    def _results(self, stream: Stream) -> dict[str, Any]:
        x, y = stream.forecasts[stream.past :], stream.outcomes[stream.past :]
        quantiles = np.full((len(x), len(self.levels)), np.nan)
        exceedance = np.full((len(x), len(self.above)), np.nan)
        crps, inside = np.full((2, len(x)), np.nan)
        chosen, sample = scores.sampled(~np.isnan(x + y)), {}
        for case, prediction in self._predictions(stream):
            if len(self.levels):
                quantiles[case] = prediction.quantile(self.levels)
            if len(self.above):
                exceedance[case] = np.clip(1 - prediction.cdf(self.above), 0, 1)
            if not np.isnan(y[case]):
                low, high = prediction.interval(self.coverage)
                crps[case], inside[case] = prediction.crps(y[case]), low <= y[case] <= high
            if case in chosen:
                sample[case] = np.sort(prediction.quantile(scores.PART_LEVELS))
        results: dict[str, Any] = {"quantiles": quantiles, "exceedance": exceedance, "crps": crps}
        results |= scores.map_values(x, y, crps, inside, sample)
        return {name: results[name] for name in self.wanted}

    def _predictions(self, stream: Stream) -> Iterator[tuple[int, Prediction]]:
        """Numbered from the end of the history."""
        x, y, times, known, past = stream
        cases = (past + np.flatnonzero(~np.isnan(x[past:]))).tolist()
        if not cases:
            return
        learnable = ~np.isnan(x + y)
        learnable[past:] &= self.learn
        calibrator = Calibrator(**self.settings)
        seen = min(past, known[cases[0]])
        if len(rows := np.flatnonzero(learnable[:seen])):
            calibrator.learn_many(x[rows], y[rows], times=times[rows].tolist())
        waiting: dict[int, Prediction] = {}
        for case in cases:
            for row in range(seen, known[case]):
                if learnable[row]:
                    issued = waiting.pop(row, None)
                    calibrator.learn(x[row], y[row], time=times[row], prediction=issued)
            seen = known[case]
            if self.settings.get("max_age"):
                calibrator.expire(times[case])
            prediction = calibrator.predict(float(x[case]), time=times[case])
            if learnable[case]:
                waiting[case] = prediction
            if prediction.n >= self.min_pairs:
                yield case - past, prediction
