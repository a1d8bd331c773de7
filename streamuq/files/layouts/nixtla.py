"""Nixtla's tables: which columns are models, and the rows that have no cutoff."""

from streamuq.files import models, names
from streamuq.files.columns import Columns, Places
from streamuq.files.layouts.covariates import covariates
from streamuq.files.layouts.cutoffs import WithCutoffs
from streamuq.files.tabular import Noted, Tabular, listing


def is_nixtla(header: list[str]) -> bool:
    return {"uniqueid", "ds"} <= set(map(names.bare, header))


def prepared(table: Tabular, columns: Columns, places: Places) -> Tabular:
    """The table with its cutoffs filled in, and a note on the columns that are no models.

    `places` come with every unused column of numbers as a model, and lose those that are none.
    """
    left_out = _not_models(table, places) if len(places.forecasts) > 1 else []
    if left_out:
        own = [table.header[place] for place in left_out]
        note = f"Left out as no model's point forecast: {listing(own)}. Name one with --forecast."
        table = Noted(table, note, own)
        places.forecasts = [place for place in places.forecasts if place not in left_out]
    if len(places.time) == len(places.issued) == 1:
        return WithCutoffs(table, places, columns.date_order)
    return table


def _not_models(table: Tabular, places: Places) -> list[int]:
    found = models.further_figures(table.header, places.forecasts)
    rest = [place for place in places.forecasts if place not in found]
    if len(rest) > 1:
        found += covariates(table, rest, places.outcome, places.stream, places.time)
    return sorted(found)
