"""The units of a grid's results, and what to say when its arrays disagree about them."""

import re
from collections.abc import Mapping

import xarray as xr

_SPELLINGS = {
    r"(deg(rees?)?|°)?[ _]?(c|celsius)": "c",
    r"(deg(rees?)?|°)?[ _]?(k|kelvin)": "k",
    r"(deg(rees?)?|°)?[ _]?(f|fahrenheit)": "f",
    r"met(er|re)s?": "m",
    r"percent": "%",
}


def _plain(units: str) -> str:
    """One spelling for the common ones of a unit, such as m/s and m s**-1."""
    text = re.sub(r"\*\*|\^", "", units.strip().lower())
    text = re.sub(r"/ ?([a-z]+)(\d?)", lambda per: f" {per[1]}-{per[2] or 1}", text)
    same = (name for spelling, name in _SPELLINGS.items() if re.fullmatch(spelling, text))
    return next(same, re.sub(r"[ .*]+", " ", text))


class Units:
    """The units of a grid's results, and whether its arrays disagree about them.

    Predictions are made from outcomes, so they have the outcomes' units. Both arguments have arrays
    by the names under which the user gave them.
    """

    def __init__(
        self, forecasts: Mapping[str, xr.DataArray], outcomes: Mapping[str, xr.DataArray]
    ) -> None:
        given = {
            name: str(array.attrs["units"])
            for name, array in {**outcomes, **forecasts}.items()
            if array.attrs.get("units")
        }
        self.of_outcomes = next(iter(given.values()), None)
        self.differ = len(set(map(_plain, given.values()))) > 1
        self._given = given

    def warning(self) -> str:
        listed = ", ".join(f"{name} in {units!r}" for name, units in self._given.items())
        return (
            f"The units differ: {listed}. Nothing is converted, and the results are labelled "
            f"{self.of_outcomes!r}. `mae` and the methods that use errors need one unit."
        )
