"""Forecasts with their outcomes, history first, as a stream for each point."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from streamuq._checks import Floats, Ints, one_of
from streamuq.errors import InputError
from streamuq.grid.fields import Block, Field, by_point
from streamuq.grid.leads import is_issue_name, lead_times, may_be_lead
from streamuq.grid.point import Stream
from streamuq.grid.timing import NUMBERS, TICKS_PER_SECOND, Delay
from streamuq.grid.units import Units

History = tuple[xr.DataArray, xr.DataArray]


class PointStreams:
    """A grid's forecasts with their outcomes, history first, as a stream for each point.

    It checks that the arrays belong together. Only `streams` reads their values.
    """

    def __init__(
        self,
        forecast: xr.DataArray,
        outcome: xr.DataArray | None,
        history: History | None,
        dim: str,
        dim_is: str | None,
        delay: Delay,
        support: str | None,
    ) -> None:
        self.forecast, self.dim, self._delay, self._support = forecast, dim, delay, support
        self.sizes = {name: size for name, size in forecast.sizes.items() if name != dim}
        own = Field("forecast", forecast, forecast, dim)
        self.axis = own.axis
        if not forecast.size:
            raise InputError(f"forecast has no points; its sizes are {dict(forecast.sizes)}")
        self._lead_name, self._leads = lead_times(forecast, dim)
        if self.axis.kind == NUMBERS and (self._lead_name is not None or delay.ticks):
            raise InputError(f"a lead time, or a duration as delay, needs dates in {dim!r}")
        self._dim_is = None if dim_is is None else one_of("dim_is", dim_is, ["valid", "issued"])
        if dim_is == "issued" and self._lead_name is None:
            raise InputError("with dim_is='issued', forecast needs a timedelta coordinate as lead")
        # Of the dimensions that may be lead times, those along which an outcome is repeated.
        self._repeating: dict[Hashable, None] = {}
        self._periods = [(own, None if outcome is None else self._outcomes("outcome", outcome))]
        self.past = 0
        if history is not None:
            self._add_history(*history)
        self.times = np.concatenate([forecasts.axis.ticks for forecasts, _ in self._periods])
        forecasts, outcomes = (
            {"forecast": forecast},
            {} if outcome is None else {"outcome": outcome},
        )
        if history is not None:
            forecasts["history[0]"], outcomes["history[1]"] = history
        self.units = Units(forecasts, outcomes)

    def warnings(self) -> list[str]:
        """What may make the results mean something else than the user thinks."""
        found = [self.units.warning()] if self.units.differ else []
        found += (
            f"Every label of {dim!r} meets the same outcome. If it is the lead time, make it a "
            "timedelta; if it counts members or models, name it 'member' or 'model'."
            for dim in self._repeating
        )
        is_assumed = self._lead_name is None and self._delay == Delay()
        if is_issue_name(self.dim) and (is_assumed or self._dim_is == "valid"):
            found.append(
                f"{self.dim!r} names issue times, and was taken for the times that the forecasts "
                "are for. If it is not, give a timedelta coordinate as lead, and dim_is='issued'."
            )
        return found

    def streams(self, block: Block) -> list[Stream]:
        """Read the stream of each of a block's points."""
        leads = by_point(self._leads.isel(block, missing_dims="ignore"), block)
        x = np.hstack([self._forecasts(f, block) for f, _ in self._periods])
        y = np.hstack([self._read(o, block, f.axis.ticks, leads) for f, o in self._periods])
        scale = 1 if self.axis.kind == NUMBERS else TICKS_PER_SECOND
        timings = {
            lead: (
                (self.times + lead * (self._dim_is == "issued")) / scale,
                self._delay.known(self.times, lead),
            )
            for lead in np.unique(leads).tolist()
        }
        return [Stream(x[k], y[k], *timings[lead], self.past) for k, lead in enumerate(leads)]

    def assumptions(self) -> dict[str, str]:
        """What the predictions were allowed to know, in words."""
        if self._lead_name is None:
            issue = f"assumed: each forecast was issued just before its {self.dim}"
        elif self._dim_is == "issued":
            issue = f"each forecast was issued at its {self.dim}, for {self._lead_name} later"
        else:
            issue = f"each forecast was issued {self._lead_name} before the time that it is for"
        history = f"{self.past} earlier times" if self.past else "none"
        return {"issue_times": issue, "delay": str(self._delay), "history": history}

    def _field(self, name: str, array: xr.DataArray) -> Field:
        field = Field(name, array, self.forecast, self.dim)
        if field.axis.kind != self.axis.kind:
            kinds = f"{field.axis.kind}, and forecast's {self.axis.kind}"
            raise InputError(f"the times of {name} are {kinds}")
        return field

    def _outcomes(self, name: str, array: xr.DataArray, of: Field | None = None) -> Field:
        """The outcomes as a field, checked against the forecasts' times and leads."""
        field = self._field(name, self._along_dim(name, array))
        if self._lead_name is None:
            lacking = (dim for dim in self.sizes if dim not in array.dims)
            self._repeating |= {dim: None for dim in lacking if may_be_lead(self.forecast, dim)}
        # The IRI's archives call the lead so, and others a level.
        if "L" in self._repeating:
            raise InputError(
                f"'L' looks like a lead time, as {name} lacks it, but has no unit; make it a "
                "timedelta, or rename it and give a delay"
            )
        # Archives differ in this, and a wrong guess would silently pair the wrong days.
        if self._dim_is is None and not self._has_lead(field) and self._leads.values.any():
            raise InputError(
                f"forecast has the lead time {self._lead_name!r} and {name} does not; pass "
                f"dim_is='valid' if {self.dim!r} is the time that a forecast is for, "
                "or dim_is='issued' if it is when it was issued"
            )
        times = (of.axis if of else self.axis).ticks
        shifts = self._shifts(field, np.unique(self._leads.values))
        if not any(np.isin(times + shift, field.axis.ticks).any() for shift in shifts):
            raise InputError(f"{name} has none of the times that its forecasts are for")
        return field

    def _along_dim(self, name: str, outcomes: xr.DataArray) -> xr.DataArray:
        """The outcomes, with their times under the name of the forecast's dimension.

        Beside a dimension of issue times, the outcomes' own times may have another name.
        """
        own = [dim for dim in outcomes.dims if dim not in self.forecast.dims]
        is_issued = self._dim_is == "issued" or (self._dim_is is None and is_issue_name(self.dim))
        has_leads = self._lead_name in outcomes.dims
        if self.dim in outcomes.dims or len(own) != 1 or has_leads or not is_issued:
            return outcomes
        if self._lead_name is None:
            raise InputError(
                f"forecast has issue times in {self.dim!r}, and {name} its times in {own[0]!r}; "
                "give forecast a timedelta coordinate as lead, which joins them"
            )
        self._dim_is = "issued"
        # Analyses may carry an issue time and a lead of 0, which describe no forecast.
        return outcomes.drop_vars([self.dim, self._lead_name], errors="ignore").rename(
            {own[0]: self.dim}
        )

    def _add_history(self, forecasts: xr.DataArray, outcomes: xr.DataArray) -> None:
        past = self._field("history[0]", forecasts)
        lacking: list[Hashable] = [dim for dim in self.sizes if dim not in forecasts.dims]
        if lacking:
            raise InputError(f"history[0] lacks the dimension {lacking[0]!r}, which forecast has")
        if past.axis.ticks[-1] >= self.axis.ticks[0]:
            last = forecasts.indexes[self.dim][past.axis.places[-1]]
            first = self.forecast.indexes[self.dim][self.axis.places[0]]
            raise InputError(
                f"the history reaches {last}, and the forecasts begin at {first}; "
                "it must end before them, or predictions would see their own future"
            )
        self._periods.insert(0, (past, self._outcomes("history[1]", outcomes, past)))
        self.past = len(past.axis.ticks)

    def _has_lead(self, outcomes: Field) -> bool:
        return self._lead_name in outcomes.array.coords

    def _shifts(self, outcomes: Field, leads: Ints) -> Ints:
        """How much later than their forecasts the outcomes are labelled."""
        return leads * (self._dim_is == "issued" and not self._has_lead(outcomes))

    def _forecasts(self, forecasts: Field, block: Block) -> Floats:
        rows = np.arange(len(forecasts.axis.ticks))
        return forecasts.read(block, rows, self._support, holds_outcomes=False)

    def _read(
        self, outcomes: Field | None, block: Block, times: NDArray[Any], leads: Ints
    ) -> Floats:
        """Each point's outcomes for the forecasts at these times, or NaN."""
        if outcomes is not None:
            wanted = times + self._shifts(outcomes, leads)[:, None]
            rows = np.flatnonzero(np.isin(outcomes.axis.ticks, wanted))
            if len(rows):
                held = outcomes.axis.ticks[rows]
                columns = np.minimum(np.searchsorted(held, wanted), len(held) - 1)
                values = outcomes.read(block, rows, self._support, holds_outcomes=True)
                values = np.take_along_axis(values, columns, 1)
                return np.where(held[columns] == wanted, values, np.nan)
        return np.full((len(leads), len(times)), np.nan)
