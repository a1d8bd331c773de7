"""What `calibrate`, `replay` and `compare` share: their flags, and the way from those to a run."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from streamuq._durations import Span
from streamuq._stored import replacing
from streamuq.cli import terminal
from streamuq.cli.options import flag, gathered
from streamuq.errors import InputError

if TYPE_CHECKING:
    from streamuq.batch.predictions import Extras
    from streamuq.batch.run import TableRun
    from streamuq.engine.settings import Profile
    from streamuq.files.reader import Reader
    from streamuq.report import Recorder

OUTPUT = click.Path(dir_okay=False, path_type=Path)

report_flag = click.option("--report", type=OUTPUT, help="Write a self-contained HTML report.")
worker_flags = gathered(
    "workers",
    [
        ("jobs", flag("Share the streams among N workers.", "N", click.IntRange(1, 4096))),
        ("ray", flag("Run the workers on Ray.  [default jobs: 2]", "local|ADDR")),
    ],
)


def _identity(path: Path) -> tuple[int | str, ...]:
    """A file's key, the same for every link to it and every spelling, even before it exists."""
    real = Path(os.path.realpath(path))
    try:
        status = real.stat()
    except OSError:
        name = real.name.casefold() if sys.platform in ("darwin", "win32") else real.name
        return (*_identity(real.parent), name) if real.name else (str(real),)
    return status.st_dev, status.st_ino


class Task(NamedTuple):
    """Files and how to run them, as the flags give them."""

    files: tuple[Path, ...]
    columns: dict[str, Any]
    delay: Span
    config: Path | None
    settings: dict[str, Any]
    workers: dict[str, Any]
    # The settings that hold unless the flags or the configuration say otherwise.
    defaults: dict[str, Any] = {}  # noqa: RUF012

    def check_outputs(self, **outputs: Path | None) -> None:
        """Refuse outputs, named by their flags, that would replace an input or each other."""
        from streamuq.files.layouts.stacked import files_in

        for name, path in outputs.items():
            if str(path) == "-":
                raise InputError(f"- is standard input; give --{name} a file's name")
        given = [*self.files, *filter(None, [self.columns.get("outcomes")])]
        folders = [Path(os.path.realpath(path)) for path in given if path.is_dir()]
        if (out := outputs.get("out")) and {*Path(os.path.realpath(out)).parents} & {*folders}:
            raise InputError(f"{out} is in a folder that is being read; give --out another name")
        inputs = [path for path in files_in(given) if str(path) != "-"]
        taken = {_identity(path): "the file that is being read" for path in inputs}
        if "-" in map(str, given):
            with suppress(OSError):
                status = os.fstat(sys.stdin.fileno())
                taken[status.st_dev, status.st_ino] = "the file that is being read"
        if self.config:
            taken[_identity(self.config)] = "the file of --config"
        for name, path in outputs.items():
            # Devices and pipes are written to, and not replaced.
            if path and (os.path.isfile(path) or not os.path.exists(path)):
                if other := taken.get(_identity(path)):
                    raise InputError(
                        f"writing {path} would overwrite {other}; give --{name} another name"
                    )
                taken[_identity(path)] = f"the file of --{name}"

    @property
    def title(self) -> str:
        first, more = self.files[0].absolute().name, len(self.files) - 1
        return f"{first} and {more:,} more" if more else first

    def profile_over(self, fallbacks: dict[str, Any]) -> "Profile":
        from streamuq.service.config import load_profile

        return load_profile(
            self.config, {"defaults": self.settings}, {"defaults": self.defaults | fallbacks}
        )

    def reader(self, quiet: bool = False) -> "Reader":
        from streamuq.batch.predictions import has_probabilities
        from streamuq.batch.run import needs_dates

        profile = self.profile_over({})
        columns = self.columns | {"reads_booleans": has_probabilities(profile)}
        return terminal.open_reader(self.files, columns, needs_dates(profile, self.delay), quiet)

    def open(self, quiet: bool = False, extras: "Extras | None" = None) -> "TableRun":
        """A run that lasts as long as the command."""
        from streamuq.batch.predictions import Extras
        from streamuq.batch.run import TableRun
        from streamuq.cluster.actors import jobs_on

        ray = self.workers.get("ray")
        jobs = jobs_on(ray, self.workers.get("jobs", 2 if ray else 1))
        reader, stack = self.reader(quiet), click.get_current_context().with_resource(ExitStack())
        return TableRun(reader, self.delay, self.profile_over, extras or Extras(), jobs, stack)


def replayed(run: "TableRun", out: Path | None, recorder: "Recorder | None") -> dict[str, Any]:
    """What `replay --json` prints."""
    from streamuq.batch.writers import writer_for

    with ExitStack() as stack:
        if out:
            writer, file = writer_for(out)(run.layout), stack.enter_context(replacing(out))
            result = run.replay(lambda rows: writer.write(file, run.in_table_order(rows)), recorder)
        else:
            result = run.replay(None, recorder)
        if not result["streams"]:
            empty = f"{run.reader.rows.name} has no row with a forecast"
            raise InputError("; ".join([empty, *terminal.skipped_lines(run.reader)]))
    return result


def write_page(path: Path, page: str) -> None:
    with replacing(path) as file:
        file.write(page.encode())
    click.echo(terminal.printable(f"The report is in {path}."), err=True)
