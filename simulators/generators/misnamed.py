"""Tables whose columns have known roles, and names that may be foreign, meaningless or misleading.

Every forecast has a value of its own, by which a reading can be compared with the truth.
"""

import csv
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

Row = dict[str, Any]
Written = Callable[[int], int | str]
# The columns that say when, for each layout.
LAYOUTS = {
    "in turn": ("time",),
    "issue times": ("time", "issued"),
    "horizons": ("time", "horizon"),
    "issue times and horizons": ("issued", "horizon"),
    "target years": ("time", "issued"),
    "numbered steps": ("time", "issued"),
    "two files": ("time", "issued"),
    "wide": ("time",),
}
STYLES = ("plain", "foreign", "meaningless", "misleading")
# Decoys that no hint may name.
FROM_OUTCOMES = ("error", "absolute error", "copy")
_DECOYS = (*FROM_OUTCOMES, "row", "lower", "upper", "spread", "year", "epoch")
_ROLES = ("forecast", "outcome", "stream", "time", "issued", "horizon", *_DECOYS)
_PLAIN = "forecast actual stream time issued horizon error abs_err truth row lower upper sd yr unix"
_FOREIGN = (
    "prognose istwert standort termin erstellt vorlauf fehler betrag messung zeile unten oben "
    "streuung saison sekunden"
)
_NAMES = {
    style: dict(zip(_ROLES, words.split(), strict=True))
    for style, words in (("plain", _PLAIN), ("foreign", _FOREIGN))
}


class Truth(NamedTuple):
    """One forecast. Its times are in steps."""

    stream: int
    issued: int
    target: int
    outcome: float


class Drawn(NamedTuple):
    path: Path
    # What a user would say at first: the file of outcomes, and perhaps the columns of values.
    flags: dict[str, Any]
    layout: str
    style: str
    roles: dict[str, str]
    truth: dict[float, Truth]


def draw(seed: int, folder: Path) -> Drawn:
    """Write a table into the folder. The seeds take the layouts and the styles in turn."""
    rng = np.random.default_rng(seed)
    layout, style = list(LAYOUTS)[seed % len(LAYOUTS)], STYLES[seed // len(LAYOUTS) % len(STYLES)]
    truth = _forecasts(rng, layout)
    written = _time_writer(rng, layout)
    is_panel = len({row.stream for row in truth.values()}) > 1
    decoys = [] if layout == "wide" else rng.choice(_DECOYS, rng.integers(1, 5), False).tolist()
    if layout in ("target years", "numbered steps", "issue times and horizons"):
        decoys = [decoy for decoy in decoys if decoy not in ("year", "epoch")]
    roles = ["forecast", "outcome", *LAYOUTS[layout], *["stream"] * is_panel, *decoys]
    rows = [_cells(k, *pair, written, rng) for k, pair in enumerate(truth.items())]
    if layout == "target years":
        rows = [row | {"issued": f"{row['issued'] + 1}-02-01"} for row in rows]
    if rng.random() < 0.25:
        rows = [rows[k] for k in rng.permutation(len(rows))]
    names = _names(rng, style, roles)
    flags: dict[str, Any] = {}
    if style in ("foreign", "meaningless") and rng.random() < 0.85:
        flags = {role: names[role] for role in ("forecast", "outcome")}
    if layout == "two files":
        own = [role for role in ("time", "stream", "outcome") if role in roles]
        known = {(row["time"], row["stream"]): row for row in rows}.values()
        flags["outcomes"] = _write(folder / f"outcomes-{seed}.csv", own, names, known)
        roles.remove("outcome")
    if layout == "wide":
        rows, roles = _widened(rows, roles, names)
        flags.pop("forecast", None)
    path = _write(folder / f"table-{seed}.csv", rng.permutation(roles).tolist(), names, rows)
    return Drawn(path, flags, layout, style, {name: role for role, name in names.items()}, truth)


def _forecasts(rng: np.random.Generator, layout: str) -> dict[float, Truth]:
    horizons = 1 if layout == "in turn" else int(rng.integers(2, 5))
    gap = horizons if layout != "wide" and rng.random() < 0.3 else 1
    runs, level = int(rng.integers(12, 40)), rng.choice([0, 30, 1000])
    truth = {}
    for stream in range(rng.choice([1, 3])):
        scale = max(level / 10, 3)
        path = np.convolve(rng.normal(size=runs * gap + 12), 0.8 ** np.arange(8), "same")
        outcomes = (level * (1 + stream) + scale * path).round(3)
        for issued in range(0, runs * gap, gap):
            for target in range(issued + 1, issued + horizons + 1):
                # What the forecast misses is a part of the outcome, as with a real one.
                noise = 0.4 * scale * rng.normal() - 0.1 * scale * path[target]
                value = round(float(outcomes[target] + noise), 5)
                truth[value] = Truth(stream, issued, target, float(outcomes[target]))
    return truth


def _time_writer(rng: np.random.Generator, layout: str) -> Written:
    """From a step to its cell."""
    if layout in ("target years", "numbered steps"):
        return lambda step: step + (1950 if layout == "target years" else 0)
    length, form = [(1, "%Y-%m-%d %H:%M"), (24, "%Y-%m-%d"), (168, "%Y-%m-%d")][rng.integers(3)]
    return lambda step: (datetime(2021, 11, 1) + timedelta(hours=length * step)).strftime(form)


def _cells(
    number: int, forecast: float, truth: Truth, written: Written, rng: np.random.Generator
) -> Row:
    time, width = written(truth.target), max(abs(truth.outcome) / 10, 3)
    moment = datetime.fromisoformat(time) if isinstance(time, str) else datetime(2000, 1, 1)
    return {
        "forecast": forecast,
        "outcome": truth.outcome,
        "stream": ("north", "south", "west")[truth.stream],
        "time": time,
        "issued": written(truth.issued),
        "horizon": truth.target - truth.issued,
        "error": round(truth.outcome - forecast, 5),
        "absolute error": round(abs(truth.outcome - forecast), 5),
        "copy": truth.outcome,
        "row": number,
        "lower": round(forecast - max(abs(forecast) / 10, 3), 3),
        "upper": round(forecast + max(abs(forecast) / 10, 3), 3),
        "spread": round(width * rng.uniform(0.3, 0.5), 3),
        "year": moment.year,
        "epoch": int((moment - datetime(1970, 1, 1)).total_seconds()) - 3600,
    }


def _names(rng: np.random.Generator, style: str, roles: list[str]) -> dict[str, str]:
    if style in _NAMES:
        return {role: _NAMES[style][role] for role in roles}
    letters = rng.permutation(list("bcefgijlnopruvxz")).tolist()
    names = {role: f"q{letter}{letter}" for role, letter in zip(roles, letters, strict=False)}
    if style == "meaningless":
        return names
    names |= {"forecast": "forecast", "outcome": "actual"}
    decoys = [role for role in roles if role in _DECOYS]
    trick = rng.choice(["forecast", "forecast", "outcome", "time", "stream"])
    if trick == "forecast" and decoys:
        name = rng.choice(["forecast", "forecast_value", "model prediction"])
        names |= {"forecast": "estimate", decoys[0]: name}
    elif trick == "outcome" and (ids := {"row", "year", "spread", "error"} & {*decoys}):
        names |= {"outcome": "level", min(ids): "obs_value"}
    elif trick == "stream" and "row" in roles:
        names["row"] = "unique_id"
    elif "issued" in roles:
        names["issued"] = "date"
        if "epoch" in roles:
            names |= {"issued": "current", "time": "valid_time", "epoch": "issued"}
    elif "epoch" in roles:
        names["epoch"] = "issued"
    return {role: str(name) for role, name in names.items()}


def _widened(
    rows: list[Row], roles: list[str], names: dict[str, str]
) -> tuple[list[Row], list[str]]:
    """A row for each time, with a column for each step ahead."""
    wide: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        step = f"step {row['horizon']}"
        wide.setdefault((row["stream"], row["time"]), dict(row))[step] = row["forecast"]
        names[step] = f"{names['forecast']}{row['horizon']}"
    steps = sorted(role for role in names if role.startswith("step "))
    return list(wide.values()), [role for role in roles if role != "forecast"] + steps


def _write(path: Path, roles: list[str], names: dict[str, str], rows: Iterable[Row]) -> Path:
    with path.open("w", newline="", encoding="utf-8") as file:
        cells = ([row.get(role, "") for role in roles] for row in rows)
        csv.writer(file).writerows([[names[role] for role in roles], *cells])
    return path
