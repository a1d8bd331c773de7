"""What a table's rows are given: the figures' names, and blocks of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from streamuq._checks import Floats, finite_array, one_of, whole
from streamuq.columns.arrays import Objects
from streamuq.columns.block import Labels
from streamuq.distributions.prediction import BINARY, LIGHTS, PROBABILITIES
from streamuq.driver.rows import Report
from streamuq.engine.events import Message
from streamuq.engine.settings import Profile
from streamuq.files.conversion import block_of
from streamuq.files.records import Record
from streamuq.joint import MOST_SCENARIOS
from streamuq.schedule.events import Events

# Gives the figures of a block's forecasts.
Predict = Callable[[Events, Report], Floats]


class Predicted(NamedTuple):
    """One row, where rows are taken one at a time."""

    record: Record
    # In the order of `figure_names`.
    figures: list[Any]


class Extras(NamedTuple):
    """What is wanted beyond a prediction's usual figures."""

    above: tuple[float, ...] = ()
    scenarios: int = 0
    # The template of the scenarios, `history` or `members`; or None for whichever suits.
    copula: str | None = None
    below: tuple[float, ...] = ()
    # Whether some stream's outcomes are 0 and 1.
    has_probabilities: bool = False

    @classmethod
    def checked(cls, above: Any, below: Any, scenarios: Any, copula: Any) -> Self:
        return cls(
            _thresholds("above", above),
            0 if scenarios is None else whole("scenarios", scenarios, 1, MOST_SCENARIOS),
            copula and one_of("copula", copula, ("history", "members")),
            _thresholds("below", below),
        )

    def under(self, profile: Profile) -> Self:
        """These extras, with what a profile's settings add."""
        return self._replace(has_probabilities=has_probabilities(profile))

    @property
    def thresholds(self) -> Floats:
        """The values for whose passing `turn_chances` needs the probabilities."""
        return np.append(self.above, np.nextafter(self.below, -np.inf))

    def turn_chances(self, chances: Floats) -> None:
        """Turn the probabilities of passing the `thresholds` into those that were asked for."""
        chances[..., len(self.above) :] = 1 - chances[..., len(self.above) :]


def has_probabilities(profile: Profile) -> bool:
    return any(settings.support == BINARY for settings in profile.known())


def _thresholds(name: str, values: Any) -> tuple[float, ...]:
    listed = () if values is None else finite_array(name, values, (0, 1)).ravel().tolist()
    return tuple(dict.fromkeys(listed))


@dataclass
class Predictions(Events):
    """Forecasts with their figures, in the order of `figure_names`. NaN is missing.

    The figure `epistemic` is its place among the `LIGHTS`.
    """

    figures: Floats

    @classmethod
    def with_figures(cls, forecasts: Events, figures: Floats) -> Self:
        return cls(**vars(forecasts), figures=figures)

    def without_inputs(self) -> Self:
        """The predictions, without the members, features and quantiles that they came from."""
        return replace(self, members=None, features=None, quantiles=None)

    @classmethod
    def of_rows(cls, rows: Sequence[Predicted], labels: Labels, names: list[str]) -> Self:
        records = [row.record for row in rows]
        forecasts = Events.of(block_of(records, labels, False, True), 0)
        forecasts.ahead = labels.horizons.of_each(record.ahead for record in records)
        figures = as_numbers([row.figures for row in rows], names)
        return cls.with_figures(forecasts, figures).without_inputs()

    @property
    def shown_horizon(self) -> Any:
        """How far ahead each row is, as a code, whether or not that has a window of its own."""
        return np.where(self.ahead > 0, self.ahead, self.horizon)


def figure_names(levels: Sequence[float], extras: Extras) -> list[str]:
    return [
        *("n", *(f"q{level:g}" for level in levels), "low", "high", "band_low", "band_high"),
        *("thickness", "epistemic", "crps", "pit"),
        *(f"p_above_{threshold:.15g}" for threshold in extras.above),
        *(f"p_below_{threshold:.15g}" for threshold in extras.below),
        *(PROBABILITIES if extras.has_probabilities else ()),
        *(f"s{number + 1}" for number in range(extras.scenarios)),
    ]


def figures_of(prediction: Message, scores: Sequence[float | None]) -> list[Any]:
    band_low = band_high = None
    if prediction["band_interval"] is not None:
        low, high = prediction["band_interval"]
        band_low, band_high = -math.inf if low is None else low, math.inf if high is None else high
    return [
        *(prediction["n"], *prediction["quantiles"], *prediction["interval"], band_low, band_high),
        *(prediction["thickness"], prediction["epistemic"], *scores),
    ]


def as_numbers(rows: Sequence[list[Any]], names: list[str]) -> Floats:
    """Rows of figures as `Predictions` holds them."""
    text, places = names.index("epistemic"), {light: place for place, light in enumerate(LIGHTS)}
    numbers = [[*row[:text], places.get(row[text]), *row[text + 1 :]] for row in rows]
    return np.array(numbers, np.float64).reshape(len(rows), len(names))


def lights_of(places: Floats) -> Objects:
    """The figure `epistemic` as text."""
    return np.array([*LIGHTS, None], object)[np.nan_to_num(places, nan=-1).astype(np.int64)]
