"""Each compiled track's last prediction. A kernel keeps only figures, so it is made again."""

from typing import Any, NamedTuple

from streamuq._checks import Floats, Ints
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import Learner
from streamuq.calibration.options import Options
from streamuq.calibration.pool.loans import Loan, Loans
from streamuq.driver.learners import listed_band
from streamuq.driver.tracks import Tracks


class _Forecast(NamedTuple):
    """A point forecast, with the window's rows and the loan that it was predicted from."""

    value: float
    window: Floats
    loan: Loan | None


class LastForecasts:
    """The latest forecast of each track, with all that its prediction was made from."""

    def __init__(self) -> None:
        self._forecasts: dict[int, _Forecast] = {}

    def note(self, tracks: Tracks, codes: Ints, loans: Loans, window: int) -> None:
        """Take a block. `codes` and `loans` go by its forecasts."""
        for last, start in zip((tracks.starts[1:] - 1).tolist(), tracks.pair_starts, strict=False):
            rows = tracks.pairs[start : tracks.known[last]][-window:].copy()
            forecast = _Forecast(tracks.forecasts.item(last), rows, loans.of(last))
            self._forecasts[codes.item(last)] = forecast

    def bands(self, options: Options) -> dict[int, list[Any]]:
        """Each track's last prediction, listed as in a `TrackEnding`."""
        bands = {}
        for track, (value, window, loan) in self._forecasts.items():
            learner = Learner(options)
            learner.window.load(window)
            bands[track] = listed_band(learner.predict(Inputs(value), loan=loan))
        return bands
