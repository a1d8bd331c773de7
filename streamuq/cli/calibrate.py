"""`streamuq calibrate`."""

from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamuq._stored import replacing
from streamuq.batch import alert_text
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
from streamuq.files.times.spans import Span

if TYPE_CHECKING:
    from streamuq.files.reader import Reader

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
@click.option("--scenarios", type=int, metavar="N", help="Add N joint draws for each run.")
@column_flags
@delay_flag
@config_flag
@settings_flags
def calibrate(
    file: tuple[Path, ...],
    out: Path,
    state: str | None,
    above: list[float] | None,
    scenarios: int | None,
    columns: dict[str, Any],
    delay: Span,
    config: Path | None,
    settings: dict[str, Any],
) -> None:
    """Predict FILE's forecasts, by default with `auto` in one pool.

    With --state, it exits with 3 while an alert is firing, if dates are doubted, or if a stream
    got no prediction.
    """
    from streamuq.batch import defaults
    from streamuq.batch.predictions import Extras, Layout, Predicted, writer_for
    from streamuq.batch.progress import with_progress
    from streamuq.batch.replay import Replay
    from streamuq.batch.timing.timeline import Timeline
    from streamuq.daily.job import Job
    from streamuq.engine.settings import Profile
    from streamuq.service.config import load_profile

    def profile_over(fallbacks: dict[str, Any]) -> Profile:
        return load_profile(
            config, {"defaults": settings}, {"defaults": defaults.CALIBRATE | fallbacks}
        )

    Task(file, columns, delay, config, settings, {}).check_outputs(out=out)
    profile, extras = profile_over(defaults.STORED), Extras.checked(above, scenarios, None)
    columns |= {"may_lack_one": bool(state)}
    reader = terminal.open_reader(
        file, columns, bool(profile.defaults.max_age) or delay.unit != "step"
    )
    predictions: Iterable[Predicted]
    with ExitStack() as stack:
        writer, output = writer_for(out), stack.enter_context(replacing(out))
        job = Job(state, profile, reader, extras, stack, "line") if state else None
        if job:
            predictions, timeline = job.run(delay, with_progress), job.timeline
            if not job.has_served:
                raise _unusable(reader, job.notes())
        else:
            together = profile.has_pools or bool(scenarios)
            timeline = stack.enter_context(Timeline(reader, delay, with_progress, together))
            profile = profile_over(defaults.roomy(timeline.most_waiting))
            rest = iter(Replay(timeline, profile, extras, watch=with_progress, summarised=False))
            if (first := next(rest, None)) is None:
                raise _unusable(reader, [])
            predictions = chain([first], rest)
        layout = profile.defaults.levels, extras, reader.timing, timeline.whole_horizons
        writer(Layout(*layout, reader.has_files)).write(output, predictions)
    terminal.assumed({"assumed": timeline.assumed()})
    terminal.closing_notes(reader, timeline.notes())
    if job:
        for note in job.notes():
            # Not wrapped, so that a command in it can be copied.
            click.echo(terminal.printable_error(note))
        click.echo(
            "Predicted {predicted:,} rows; learned {learned:,}, revised {revised:,}.".format_map(
                job.counts
            )
        )
    click.echo(terminal.printable(f"The predictions are in {out}."))
    if job and (firing := job.firing):
        texts = alert_text.without_repeats(alert["message"] for alert in firing)
        for alert, text in zip(firing[:_ALERTS_SHOWN], texts, strict=False):
            click.echo(f"ALERT {terminal.alert_title(alert)}: {terminal.printable(text)}", err=True)
        click.echo(f"Alerts firing: {len(firing):,}.", err=True)
    if job and (firing or job.needs_attention):
        raise click.exceptions.Exit(_NEEDS_ATTENTION)
