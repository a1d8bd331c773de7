"""`streamuq compare`."""

import io
import json
from collections import Counter
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import click
from rich.table import Table

from streamuq._checks import one_of
from streamuq._durations import Span
from streamuq.cli import terminal
from streamuq.cli.options import (
    column_flags,
    config_flag,
    delay_flag,
    files_argument,
    names,
    settings_flags,
)
from streamuq.cli.running import Task, replayed, report_flag, worker_flags, write_page
from streamuq.cli.terminal import number, percent

_METHODS = "conformal-idr,easyuq,auto,adaptive,residual,binning,lspm,gaussian"
_ROWS_SHOWN = 30


def _windows(value: str) -> list[int]:
    try:
        return [*map(int, names(value))]
    except ValueError:
        raise click.BadParameter("write whole numbers with commas, such as 200,1000") from None


@click.command()
@files_argument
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
    file: tuple[Path, ...],
    columns: dict[str, Any],
    delay: Span,
    methods: str,
    windows: list[int] | None,
    config: Path | None,
    settings: dict[str, Any],
    as_json: bool,
    report: Path | None,
    workers: dict[str, Any],
) -> None:
    """Replay FILE with several methods and windows, and say which to use."""
    from streamuq.batch.compare import Candidate
    from streamuq.batch.compare import compare as compared
    from streamuq.methods.registry import METHODS

    task = Task(file, columns, delay, config, settings, workers)
    task.check_outputs(report=report)
    tried = [*names(methods), *([settings["method"]] if "method" in settings else [])]
    windows = windows or ([settings["window"]] if "window" in settings else [200, 1000])
    # The window of `neural` governs only its band, which is not scored.
    sizes = {
        one_of("method", m, METHODS): [max(windows)] if m == "neural" else windows for m in tried
    }
    candidates = list(dict.fromkeys(Candidate(m, w) for m, own in sizes.items() for w in own))
    run = task.open(as_json)
    result = compared(run, candidates)
    if report:
        write_page(report, _page(task, run.profile.defaults.method, result))
    if as_json:
        click.echo(json.dumps(result, allow_nan=False))
    else:
        _print(result, run.is_binary)
    terminal.closing_notes(run.reader, result["notes"], as_json)


def _page(task: Task, base_method: str, result: dict[str, Any]) -> str:
    """The comparison's report.

    The pictures come from a second pass with the best candidate, which a pipe does not allow.
    """
    from streamuq.calibration.options import ISOTONIC
    from streamuq.report import Recorder, compare_page

    inputs = filter(None, (*task.files, task.columns.get("outcomes")))
    if not all(path.is_file() or path.is_dir() for path in inputs):
        return compare_page(task.title, result)
    best = {name: result["ranking"][0][name] for name in ("method", "window")}
    if best["method"] != base_method:
        best |= {"half_life": None, "bins": None}
    if best["method"] not in ISOTONIC:
        best["slope"] = None
    task = task._replace(settings=task.settings | best)
    # The first pass has said how the file is read.
    with redirect_stderr(io.StringIO()):
        run = task.open(quiet=True)
    with Recorder() as recorder:
        best_run = replayed(run, None, recorder)
        return compare_page(task.title, result, recorder, best_run)


def _print(result: dict[str, Any], is_binary: bool) -> None:
    out = terminal.console()
    rows = (
        [
            *(row["method"], f"{row['window']:,}", number(row["crps"]), percent(row["skill"])),
            *(percent(row["coverage"]), number(row["width"]), terminal.p_value(row["p_value"])),
        ]
        for row in result["ranking"]
    )
    out.print(terminal.table(["method", "window", "CRPS", "skill", "covered", "width", "p"], rows))
    out.print("\np tests a row against the first: above 0.05, the difference may be chance.")
    cases, windows = result["cases"], result["windows"]
    out.print(f"It scores the {cases:,} predictions that knew {result['warm_up']} pairs or more.")
    if windows > 1:
        out.print(f"CRPS and width are means over {windows:,} windows, in units of each one's MAE.")
    streams = {name: result["streams"][name] for name in result["whole_streams"]}
    for heading, rankings in (("horizon", result["horizons"]), ("stream", streams)):
        if len(rankings) > 1:
            out.print("", _best(heading, rankings))
    if result["models"]:
        out.print()
        terminal.print_models(result["models"], is_binary)
    out.print(f"\nUse: {result['flags']}")
    if not is_binary and all(row["method"] != "neural" for row in result["ranking"]):
        out.print("Add --method neural to compare that too. It is the best on most tables.")
    terminal.assumed(result)
    if result["advice"]:
        terminal.paragraph(result["advice"])


def _best(heading: str, rankings: dict[str, list[dict[str, Any]]]) -> Table:
    """A table of the best candidate for each name, or for many names, of how often each wins."""
    firsts = {name: rows[0] for name, rows in rankings.items()}
    if len(firsts) <= _ROWS_SHOWN:
        rows = (
            [name, row["method"], f"{row['window']:,}", number(row["crps"]), percent(row["skill"])]
            for name, row in firsts.items()
        )
        return terminal.table([heading, "best method", "window", "CRPS", "skill"], rows)
    wins = Counter((row["method"], f"{row['window']:,}") for row in firsts.values())
    counts = ([*candidate, f"{count:,}"] for candidate, count in wins.most_common())
    return terminal.table(["method", "window", f"best for, of {len(firsts):,} {heading}s"], counts)
