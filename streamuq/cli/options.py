"""Flags that several commands share."""

import functools
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from streamuq._durations import Span, delay_of
from streamuq.errors import InputError
from streamuq.service.protocol import wire

_WIDE = click.Choice(["steps", "series"])
Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def gathered(argument: str, flags: Sequence[tuple[str, dict[str, Any]]]) -> Decorator:
    """Add flags to a command, which gets those that were given as one dict named `argument`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**values: Any) -> None:
            given = {name: values.pop(name) for name, _ in flags}
            command(**values, **{argument: {k: v for k, v in given.items() if v is not None}})

        decorated: Command = gathering
        for name, details in reversed(flags):
            variable = None if argument == "columns" else f"STREAMUQ_{name.upper()}"
            word = name.replace("_", "-")
            spelling = f"--{word}/--no-{word}" if details.get("type") is bool else f"--{word}"
            decorated = click.option(spelling, envvar=variable, **details)(decorated)
        return decorated

    return decorate


def _bounds(value: str) -> tuple[float | None, float | None]:
    try:
        low, high = (float(end) if end.strip() else None for end in value.split(":"))
    except ValueError:
        raise click.BadParameter("write LOW:HIGH, such as 0: or 0:100") from None
    return low, high


def _bins(value: str) -> int | str:
    return int(value) if value.isdecimal() else value


def _slope(value: str) -> float | str:
    try:
        return value if value == "auto" else float(value)
    except ValueError:
        raise click.BadParameter("write a number, or auto") from None


def names(value: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in value.split(","))


def _quantiles(value: str) -> tuple[str | tuple[float, str], ...]:
    pairs = ((re.fullmatch(r"([\d.]+)\s*=\s*(.+)", name), name) for name in names(value))
    return tuple((float(pair[1]), pair[2]) if pair else name for pair, name in pairs)


def numbers(value: str) -> list[float]:
    try:
        return [*map(float, names(value))]
    except ValueError:
        raise click.BadParameter("write numbers with commas, such as 0.1,0.9") from None


def _alerts(value: str) -> dict[str, list[str]]:
    return {"kinds": [] if value == "off" else [*names(value)]}


def _pool(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    """The name is optional, so a file that follows the flag would pass for it."""
    if name and Path(name).suffix and os.path.isfile(name):
        raise click.BadParameter(f"{name} is a file, and no pool's name; put --pool after it")
    return name


def _delay(value: str) -> Span:
    try:
        return delay_of(str(value))
    except InputError as error:
        raise click.BadParameter(str(error)) from None


def named_values(hint: str, pairs: Sequence[str], form: str) -> list[tuple[str, str]]:
    """Split each NAME=VALUE of a flag that may be repeated."""
    if not all("=" in pair for pair in pairs):
        raise click.BadParameter(f"write {form}", param_hint=hint)
    return [(name, value) for name, _, value in (pair.partition("=") for pair in pairs)]


def flag(help: str, metavar: str, type: Any = str) -> dict[str, Any]:
    return {"help": help, "metavar": metavar, "type": type}


pool_flag = flag("Let young streams and horizons borrow from each other.", "[NAME]")
pool_flag |= {"is_flag": False, "flag_value": "all", "callback": _pool}
settings_flags = gathered(
    "settings",
    [
        ("window", flag("Pairs kept per stream and horizon.  [default: 1000]", "N", int)),
        (
            "method",
            flag(
                "How predictions are made.  [default: conformal-idr; for calibrate, auto]", "NAME"
            ),
        ),
        ("bounds", flag("Limits of the outcome, such as 0: or 0:100.", "LOW:HIGH", _bounds)),
        ("support", flag("Outcomes are whole numbers from 0, or 0 and 1.", "counts|binary")),
        ("merge", flag("How the Venn-Abers pair becomes one probability.", "brier|log")),
        ("order", flag("Run IDR on all members: componentwise, stochastic or convex.", "ORDER")),
        ("max_age", flag("Also drop pairs older than this, such as 30d.", "DURATION")),
        ("half_life", flag("Halve a pair's weight every N pairs.", "N", float)),
        ("smooth", {"is_flag": True, "default": None, "help": "Smooth the distributions."}),
        ("bins", flag("Bins of `residual` or `binning`.", "N|isotonic", _bins)),
        (
            "slope",
            flag("Run IDR on outcome - slope * forecast.  [default: 0]", "NUMBER|auto", _slope),
        ),
        ("band", {"type": bool, "default": None, "help": "Compute the band.  [default: band]"}),
        ("pool", pool_flag),
        ("aggregation", flag("How members are combined.  [default: vincent]", "KIND")),
        ("levels", flag("Quantile levels, such as 0.1,0.5,0.9.", "LIST", numbers)),
        ("coverage", flag("Level of the reported intervals.  [default: 0.9]", "LEVEL", float)),
        ("alerts", flag("off, or the kinds to raise, such as bias,spread.", "KINDS", _alerts)),
        ("seed", flag("Seed of the randomised PIT.  [default: 0]", "N", int)),
    ],
)

column_flags = gathered(
    "columns",
    [
        ("forecast", flag("The forecasts' column.  [default: found by name]", "COL")),
        ("outcome", flag("The outcomes' column.  [default: found by name]", "COL")),
        ("stream", flag("The columns that name each row's stream.", "COL[,COL]")),
        ("id", flag("The column that names each target.  [default: time, or line]", "COL")),
        (
            "horizon",
            flag(
                "The horizons' column, or all rows' horizon, or how to keep windows.",
                "COL|N|steps|none",
            ),
        ),
        (
            "members",
            flag("Several models' columns to combine, or a pattern: 'm*'.", "COL,COL", names),
        ),
        ("features", flag("Columns to recalibrate by.", "COL,COL", names)),
        (
            "quantiles",
            flag("The file's own quantiles, to score and mend.", "auto|LEVEL=COL,...", _quantiles),
        ),
        ("time", flag("The times that the forecasts are for.  [default: found]", "COL[,COL]")),
        ("issued", flag("The times of issue, or none.  [default: found by name]", "COL[,COL]")),
        ("issued_every", flag("Rows of one such period were issued together.", "1d|N|COL")),
        (
            "cumulative",
            {"is_flag": True, "default": None, "help": "Predict each run's sum up to each row."},
        ),
        ("released", flag("When each outcome's value was published.  [default: found]", "COL")),
        ("outcomes", flag("A second file, which holds the outcomes.", "FILE", Path)),
        ("join", flag("The keys of both files.  [default: time and stream]", "COL[=COL],...")),
        ("where", flag("Only rows like this; may be repeated.", "COL=VALUE") | {"multiple": True}),
        ("wide", flag("The file has a column for each of these.", "steps|series", _WIDE)),
        ("decimal", flag("The decimal mark.", "point|comma", click.Choice(["point", "comma"]))),
        ("date_order", flag("How dates read.", "dmy|mdy|ymd", click.Choice(["dmy", "mdy", "ymd"]))),
        ("encoding", flag("The text's encoding, such as cp1250.", "NAME")),
        ("sheet", flag("The sheet of a workbook.", "NAME")),
    ],
)

client_flags = gathered(
    "connection",
    [
        ("ingest", flag(f"The service's address.  [default: {wire.INGEST}]", "ADDR")),
        ("key", flag("This client's file from `streamuq keygen`.", "FILE")),
        ("timeout", flag("How long to wait for a reply.  [default: 10]", "SECONDS", float)),
    ],
)

log_flags = [
    ("log_format", flag("The form of log lines.  [default: text]", "text|json")),
    ("log_level", flag("debug, info, warning or error.  [default: info]", "LEVEL")),
]

# Several files, or folders. The argument keeps its released name.
files_argument = click.argument(
    "file",
    metavar="FILE...",
    nargs=-1,
    required=True,
    type=click.Path(allow_dash=True, path_type=Path),
)
delay_flag = click.option(
    "--delay",
    type=_delay,
    default="0",
    metavar="N|DURATION",
    help="Outcomes are known so many steps late, or a time such as 24h, at every horizon.",
)
config_flag = click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="STREAMUQ_CONFIG",
    metavar="FILE",
    help="A TOML file of settings.",
)
