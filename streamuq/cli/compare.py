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
from streamuq.cli.running import Task, report_flag, worker_flags, write_page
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
@report_flag
@worker_flags
def compare(
    file: Path,
    columns: dict[str, Any],
    delay: int | timedelta,
    methods: str,
    windows: list[int] | None,
    config: Path | None,
    settings: dict[str, Any],
    as_json: bool,
    report: Path | None,
    workers: dict[str, Any],
) -> None:
    """Replay FILE with several methods and windows, and say which to use."""
    from streamuq.batch.compare import WARM_UP, Candidate, ranking, tallies
    from streamuq.methods.registry import METHODS

    task = Task(file, columns, delay, config, settings, workers)
    task.check_outputs(report=report)
    names = [*methods.split(","), *([settings["method"]] if "method" in settings else [])]
    windows = windows or ([settings["window"]] if "window" in settings else [200, 1000])
    candidates = list(
        dict.fromkeys(Candidate(one_of("method", m, METHODS), w) for m in names for w in windows)
    )
    reader, profile = task.open(as_json)
    sums = tallies(terminal.with_progress(reader), profile, candidates, delay, task.jobs())
    if not sums:
        raise InputError(f"{file} has no stream with more than {WARM_UP} pairs beyond the delay")
    overall = ranking(list(sums.values()), candidates)
    result = {
        "ranking": overall,
        "flags": f"--method {overall[0]['method']} --window {overall[0]['window']}",
        "streams": {name: ranking([window], candidates) for name, window in sums.items()},
        "skipped": reader.skipped.summary(),
    }
    if report:
        write_page(report, _page(task, profile.defaults.method, result))
    if as_json:
        click.echo(json.dumps(result, allow_nan=False))
        return
    _print(result)
    for line in terminal.skipped_lines(reader):
        click.echo(line)


def _page(task: Task, base_method: str, result: dict[str, Any]) -> str:
    """The pictures come from a second pass with the best candidate, which a pipe does not allow."""
    from streamuq.report import Recorder, compare_page

    if not task.file.is_file():
        return compare_page(task.file.name, result)
    best = {name: result["ranking"][0][name] for name in ("method", "window")}
    if best["method"] != base_method:
        best |= {"half_life": None, "bins": None}
    task, recorder = task._replace(settings=task.settings | best), Recorder()
    replayed = task.replay(*task.open(quiet=True), None, recorder)
    return compare_page(task.file.name, result, recorder, replayed)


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
