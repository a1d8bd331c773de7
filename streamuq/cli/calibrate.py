"""`streamuq calibrate`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamuq._durations import Span
from streamuq._stored import replacing
from streamuq.batch import alert_text, defaults
from streamuq.cli import terminal
from streamuq.cli.options import (
    column_flags,
    config_flag,
    delay_flag,
    files_argument,
    numbers,
    settings_flags,
)
from streamuq.cli.running import OUTPUT, Task
from streamuq.errors import InputError

if TYPE_CHECKING:
    from streamuq.batch.predictions import Extras
    from streamuq.batch.writers import Writer
    from streamuq.files.reader import Reader
    from streamuq.schedule.timeline import Timeline

# For cron: 1 is an error, and 2 a wrong command line.
_NEEDS_ATTENTION = 3
_ALERTS_SHOWN = 10


def _unusable(reader: "Reader", notes: list[str]) -> InputError:
    causes = [*(f"{line}." for line in terminal.skipped_lines(reader)), *notes]
    return InputError(" ".join([f"{reader.rows.name} has no row that could be used.", *causes]))


@click.command()
@files_argument
@click.option("--out", type=OUTPUT, required=True, help="The predictions: CSV, Parquet or xlsx.")
@click.option("--state", metavar="DIR", help="Keep what is learned here, from run to run.")
@click.option("--above", type=numbers, metavar="LIST", help="Add the chance of passing each.")
@click.option("--below", type=numbers, metavar="LIST", help="Add the chance of less than each.")
@click.option("--scenarios", type=int, metavar="N", help="Add N joint draws for each run.")
@click.option(
    "--jobs", type=click.IntRange(1, 4096), metavar="N", help="Use N cores.  [default: all]"
)
@column_flags
@delay_flag
@config_flag
@settings_flags
def calibrate(
    file: tuple[Path, ...],
    out: Path,
    state: str | None,
    above: list[float] | None,
    below: list[float] | None,
    scenarios: int | None,
    jobs: int | None,
    columns: dict[str, Any],
    delay: Span,
    config: Path | None,
    settings: dict[str, Any],
) -> None:
    """Predict FILE's forecasts, by default with `auto` in one pool.

    With --state, it exits with 3 while an alert is firing, if dates are doubted, or if a stream
    got no prediction.
    """
    from streamuq.batch.predictions import Extras
    from streamuq.batch.summary import unlearned_notes
    from streamuq.batch.writers import writer_for

    columns |= {"may_lack_one": bool(state)}
    task = Task(file, columns, delay, config, settings, {"jobs": jobs}, defaults.CALIBRATE)
    task.check_outputs(out=out)
    extras, writer = Extras.checked(above, below, scenarios, None), writer_for(out)
    if state:
        _run_daily(task, extras, state, out, writer)
        return
    run = task.open(extras=extras)
    if not run.timeline.forecasts:
        raise _unusable(run.reader, [])
    with replacing(out) as output:
        writer(run.layout).write(output, run.in_table_order(run.predictions()))
    _say_assumed(run.reader, run.timeline)
    for note in (*unlearned_notes(run.timeline), *run.advice()):
        terminal.paragraph(note)
    click.echo(terminal.printable(f"The predictions are in {out}."))


def _say_assumed(reader: "Reader", timeline: "Timeline") -> None:
    terminal.assumed({"assumed": timeline.assumed()})
    terminal.closing_notes(reader, timeline.notes(reader))


def _run_daily(task: Task, extras: "Extras", state: str, out: Path, writer: "type[Writer]") -> None:
    """Run the task as a daily job on `state`, write its predictions, and report its alerts."""
    from streamuq.daily.job import Job

    reader = task.reader()
    profile = task.profile_over(defaults.STORED | defaults.levels_for(reader.labels))
    with ExitStack() as stack:
        output = stack.enter_context(replacing(out))
        job = Job(state, profile, reader, extras, stack, "line")
        predictions = job.run(task.delay)
        if not job.has_served:
            raise _unusable(reader, job.notes())
        writer(job.layout).write(output, [predictions])
        _say_assumed(reader, job.timeline)
    for note in job.notes():
        # Not wrapped, so that a command in it can be copied.
        click.echo(terminal.printable_error(note))
    counts = "Predicted {predicted:,} rows; learned {learned:,}, revised {revised:,}."
    click.echo(counts.format_map(job.counts))
    click.echo(terminal.printable(f"The predictions are in {out}."))
    if firing := job.firing:
        texts = alert_text.without_repeats(alert["message"] for alert in firing)
        for alert, text in zip(firing[:_ALERTS_SHOWN], texts, strict=False):
            click.echo(f"ALERT {terminal.alert_title(alert)}: {terminal.printable(text)}", err=True)
        click.echo(f"Alerts firing: {len(firing):,}.", err=True)
    # A challenger is news, and no fault.
    if job.needs_attention or any(alert["kind"] != "challenger" for alert in firing):
        raise click.exceptions.Exit(_NEEDS_ATTENTION)
