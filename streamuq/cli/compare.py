"""`streamuq compare`."""

import json
from datetime import timedelta
from pathlib import Path
from typing import Any

import click

from streamuq._checks import one_of
from streamuq.cli import terminal
from streamuq.cli.options import (
    column_flags,
    config_flag,
    delay_flag,
    file_argument,
    settings_flags,
)
from streamuq.cli.terminal import number, percent
from streamuq.errors import InputError

_METHODS = "conformal-idr,easyuq,adaptive,residual,binning,lspm,gaussian"
_STREAMS_SHOWN = 30


def _windows(value: str) -> list[int]:
    return [int(window) for window in value.split(",")]


@click.command()
@file_argument
@column_flags
@delay_flag
@click.option("--methods", default=_METHODS, metavar="LIST", help="The methods to try.")
@click.option(
    "--windows", type=_windows, metavar="LIST", help="The windows to try.  [default: 200,1000]"
)
@config_flag
@settings_flags
@click.option("--json", "as_json", is_flag=True, help="Print the rankings as JSON.")
def compare(
    file: Path,
    columns: dict[str, Any],
    delay: int | timedelta,
    methods: str,
    windows: list[int] | None,
    config: Path | None,
    settings: dict[str, Any],
    as_json: bool,
) -> None:
    """Replay FILE with several methods and windows, and say which to use."""
    from streamuq.files.compare import WARM_UP, Candidate, ranking, tallies
    from streamuq.methods.registry import METHODS
    from streamuq.service.config import load

    profile = load(config, {"defaults": settings}).profile
    names = [*methods.split(","), *([settings["method"]] if "method" in settings else [])]
    windows = windows or ([settings["window"]] if "window" in settings else [200, 1000])
    candidates = list(
        dict.fromkeys(Candidate(one_of("method", m, METHODS), w) for m in names for w in windows)
    )
    timed = bool(profile.defaults.max_age) or not isinstance(delay, int)
    reader = terminal.open_reader(file, columns, timed, as_json)
    sums = tallies(terminal.with_progress(reader), profile, candidates, delay)
    if not sums:
        raise InputError(f"{file} has no stream with more than {WARM_UP} pairs beyond the delay")
    overall = ranking(list(sums.values()), candidates)
    result = {
        "ranking": overall,
        "flags": f"--method {overall[0]['method']} --window {overall[0]['window']}",
        "streams": {name: ranking([window], candidates) for name, window in sums.items()},
        "skipped": reader.skipped.summary(),
    }
    if as_json:
        click.echo(json.dumps(result, allow_nan=False))
        return
    _print(result)
    for line in terminal.skipped_lines(reader):
        click.echo(line)


def _p(value: float | None) -> str:
    return "-" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def _print(result: dict[str, Any]) -> None:
    out, streams = terminal.console(), result["streams"]
    rows = (
        [
            *(row["method"], f"{row['window']:,}", number(row["crps"]), percent(row["skill"])),
            *(percent(row["coverage"]), number(row["width"]), _p(row["p_value"])),
        ]
        for row in result["ranking"]
    )
    out.print(terminal.table(["method", "window", "CRPS", "skill", "covered", "width", "p"], rows))
    out.print("\np tests a row against the first: above 0.05, the difference may be chance.")
    if len(streams) > 1:
        out.print(
            f"CRPS and width are means over {len(streams):,} streams, in units of each one's MAE.\n"
        )
        best = (
            [name, first["method"], f"{first['window']:,}", number(first["crps"])]
            for name, (first, *_) in list(streams.items())[:_STREAMS_SHOWN]
        )
        out.print(terminal.table(["stream", "best method", "window", "CRPS"], best))
    out.print(f"\nUse: {result['flags']}")
