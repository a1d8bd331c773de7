"""Which columns hold models' forecasts, where a table has several."""

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

from streamuq._checks import shown
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.tabular import Tabular

# How Nixtla's libraries name a model's quantiles, and the parameters of its distribution.
_FIGURE = re.compile(
    r"(?P<model>.+?)(?:[-_]ql(?P<level>[01]?\.\d+)|-q-(?P<percent>[\d.]+)|_(?:lo|hi)_[\d.]+"
    r"|-(?P<word>median|loc|mu|scale|std|df|total_count|logits|log_mu|lambda|weight|probs)(?:-\d+)?)"
).fullmatch
_MODEL_COLUMN = re.compile(r"model(id|name|abbr|version)?|team(abbr)?|forecaster|source").fullmatch
# The cells in the name of a stream that several columns make.
_CELLS = re.compile(r"((?:[^\\/]|\\.)*)/", re.DOTALL).findall


def members(wanted: Sequence[str], table: Tabular) -> dict[str, int]:
    """The place of each member that the user has named."""
    return {name: names.find("members", name, table) for name in wanted}


def expanded(
    wanted: Sequence[str], table: Tabular, taken: Collection[int], flag: str = "members"
) -> tuple[str, ...]:
    """The columns' names, with each pattern such as m* replaced by the columns that it fits.

    A column's own name is never a pattern. No pattern fits text, or a column that is `taken`.
    """
    found: list[str] = []
    for name in wanted:
        if names.named(name, table.header) or not re.search(r"[*?\[]", name):
            found.append(name)
            continue
        free = [p for p in _fitting(name, table.header) if p not in taken]
        if not (own := [table.header[place] for place in free if not table.holds_text(place)]):
            raise InputError(
                f"--{flag} {shown(name)} fits no unused column of numbers in {table.name}; "
                "* stands for any text, and ? for one character"
            )
        found += own
    return tuple(dict.fromkeys(found))


def _fitting(pattern: str, header: list[str]) -> list[int]:
    """The places of the columns that fit a pattern.

    Brackets are a part of the name, as in `m* [K]`, or else a choice of characters.
    """
    for each in (pattern.replace("[", "[[]"), pattern):
        own = names.plain(each)
        if places := [p for p, name in enumerate(header) if fnmatchcase(names.plain(name), own)]:
            return places
    return []


def series_and_models(
    streams: Sequence[str], forecast_columns: Sequence[str], stream_columns: Sequence[str]
) -> list[tuple[str, str]]:
    """Split each stream's name into its series and its model. Empty if the names hold no models.

    The models are several columns of forecasts, or the values of a stream's column such as `model`.
    """
    if len(forecast_columns) > 1:
        longest_first = sorted(forecast_columns, key=len, reverse=True)
        found = (next(m for m in longest_first if name.endswith(f"/{m}")) for name in streams)
        return [(name[: -len(m) - 1], m) for name, m in zip(streams, found, strict=True)]
    places = [p for p, name in enumerate(stream_columns) if _MODEL_COLUMN(names.bare(name))]
    if len(places) != 1:
        return []
    if len(stream_columns) == 1:
        return [("", name) for name in streams]
    parts = []
    for name in streams:
        cells = _CELLS(f"{name}/")
        model = re.sub(r"\\(.)", r"\1", cells.pop(places[0]))
        parts.append(("/".join(cells), model))
    return parts


def further_figures(header: list[str], candidates: list[int]) -> list[int]:
    """The columns that describe a model's distribution, beside the one that is its forecast.

    The forecast is the model's own column, or else its median, or else its location.
    """
    ranked: dict[str, list[tuple[int, int]]] = {}
    for place in candidates:
        found = _FIGURE(header[place])
        model, rank = (found["model"], _rank(found)) if found else (header[place], 0)
        ranked.setdefault(model, []).append((rank, place))
    further = []
    for own in ranked.values():
        rank, best = min(own)
        further += [place for _, place in own if place != best or (rank > 2 and len(own) > 1)]
    return sorted(further)


def _rank(figure: re.Match[str]) -> int:
    """1 for a median, 2 for a location, and 3 for what is no point forecast."""
    middle = re.fullmatch(r"0?\.50*|50(\.0*)?", figure["level"] or figure["percent"] or "")
    return 1 if middle else {"median": 1, "loc": 2, "mu": 2}.get(figure["word"], 3)


def of_nixtla(table: Tabular, candidates: list[int]) -> list[int]:
    """The models among the unused columns of numbers of a table in Nixtla's form."""
    found = [
        place
        for place in candidates
        if names.bare(table.header[place]) not in ("uniqueid", "y")
        and table.header[place] not in table.not_models
    ]
    return [place for place in found if not _holds_ids(table, place)] or found


def _holds_ids(table: Tabular, place: int) -> bool:
    """Whether a data frame keeps a column as text, although it is all digits."""
    is_text = table.header[place] in table.types.texts
    return is_text and all(map(str.isdecimal, table.first_cells(place)))
