"""`streamuq inspect`."""

import shlex
from collections.abc import Collection
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import click

from streamuq._durations import Span
from streamuq.cli import terminal
from streamuq.cli.options import (
    column_flags,
    config_flag,
    delay_flag,
    files_argument,
    settings_flags,
)
from streamuq.cli.running import OUTPUT, Task, worker_flags

_WORDS = "streamuq.inspect.words"


class _KeepingWords(click.Command):
    """A command that remembers its arguments as they were typed."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_WORDS] = [*args]
        return super().parse_args(ctx, args)


@click.command(cls=_KeepingWords)
@files_argument
@column_flags
@delay_flag
@config_flag
@settings_flags
@click.option("--json", "as_json", is_flag=True, help="Only passed on to the command shown.")
@click.option("--out", type=OUTPUT, help="Only passed on to the command shown.")
@click.option("--report", type=OUTPUT, help="Only passed on to the command shown.")
@worker_flags
def inspect(
    file: tuple[Path, ...],
    columns: dict[str, Any],
    delay: Span,
    config: Path | None,
    settings: dict[str, Any],
    **_: Any,
) -> None:
    """Say how `replay` would read FILE, and run nothing. It exits with 1 if FILE is refused."""
    from streamuq.batch.inspection.report import inspected
    from streamuq.batch.predictions import has_probabilities
    from streamuq.batch.run import needs_dates
    from streamuq.files.columns import Columns
    from streamuq.files.evidence.doubt import as_flags
    from streamuq.files.opening import tables_of
    from streamuq.files.reader import Reader

    profile = Task(file, columns, delay, config, settings, {}).profile_over({})
    timed = needs_dates(profile, delay)
    with ExitStack() as stack:
        given = Columns(**columns, reads_booleans=has_probabilities(profile))
        tables = tables_of(file, given, stack)
        open_reader = partial(Reader, tables, given, timed, checked=False)
        found = inspected(tables.forecasts, open_reader, given, delay, "line")
    typed = _without(click.get_current_context().meta[_WORDS], found.flags)
    # After a double dash, everything is a file's name.
    end = typed.index("--") if "--" in typed else len(typed)
    parts = shlex.join(typed[:end]), as_flags(found.flags), shlex.join(typed[end:])
    found.command = " ".join(["streamuq replay", *filter(None, parts)])
    for line in found.lines():
        click.echo(terminal.printable_error(line))
    if found.refusal is not None:
        raise click.exceptions.Exit(1)


def _without(words: list[str], names: Collection[str]) -> list[str]:
    """The words, less these flags and their values."""
    flags, kept, rest = {f"--{name.replace('_', '-')}" for name in names}, [], iter(words)
    for word in rest:
        if word in flags:
            next(rest, None)
        elif word.partition("=")[0] not in flags:
            kept.append(word)
    return kept
