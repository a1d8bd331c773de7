"""What `replay` and `compare` share: the flags for workers and reports, and a file's replay."""

import codecs
import os
import sys
from contextlib import ExitStack, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from streamuq._stored import replacing
from streamuq.cli import terminal
from streamuq.cli.options import MAX_DELAY, flag, gathered
from streamuq.errors import InputError

if TYPE_CHECKING:
    from streamuq.batch.workers import Jobs
    from streamuq.engine.settings import Profile
    from streamuq.files.reader import Reader
    from streamuq.report import Recorder

# With no service to keep small, far more pairs can be held for the exact decomposition.
_HISTORY = 100_000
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
    """The same for every link to a file and every spelling of it, even before it exists."""
    real = Path(os.path.realpath(path))
    try:
        status = real.stat()
    except OSError:
        name = real.name.casefold() if sys.platform in ("darwin", "win32") else real.name
        return (*_identity(real.parent), name) if real.name else (str(real),)
    return status.st_dev, status.st_ino


class Task(NamedTuple):
    """A file and how to run it, as the flags give them."""

    file: Path
    columns: dict[str, Any]
    delay: int | timedelta
    config: Path | None
    settings: dict[str, Any]
    workers: dict[str, Any]

    def check_outputs(self, **outputs: Path | None) -> None:
        """Refuse outputs, named by their flags, that would replace an input or each other."""
        taken = {
            _identity(path): "the file that is being read"
            for path in (self.file, self.columns.get("outcomes"))
            if path and str(path) != "-"
        }
        if "-" in (str(self.file), str(self.columns.get("outcomes"))):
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

    def jobs(self) -> "Jobs":
        from streamuq.batch.workers import Jobs

        ray = self.workers.get("ray")
        return Jobs(self.workers.get("jobs", 2 if ray else 1), ray)

    def open(self, quiet: bool) -> tuple["Reader", "Profile"]:
        from streamuq.cluster.runtime import require_ray
        from streamuq.engine.warm_up import warm_up
        from streamuq.service.config import load

        if self.jobs().ray:
            require_ray()
        delay, overrides = self.delay, {"defaults": self.settings}
        aged = load(self.config, overrides).profile.defaults.max_age
        timed = bool(aged) or not isinstance(delay, int)
        reader = terminal.open_reader(self.file, self.columns, timed, quiet)
        held = delay if isinstance(delay, int) else reader.rows_within(delay.total_seconds())
        waiting = 10_000 + 2 * min(held, MAX_DELAY)
        roomy = {"history": _HISTORY, "max_waiting": waiting, "max_streams": 10**9}
        profile = load(self.config, overrides, {"defaults": roomy}).profile
        if self.jobs().workers > 1:
            # Once here, and not once in each worker.
            warm_up(profile)
        return reader, profile

    def replay(
        self, reader: "Reader", profile: "Profile", out: Path | None, recorder: "Recorder | None"
    ) -> dict[str, Any]:
        """What `replay --json` prints."""
        from streamuq.batch.predictions import PredictionWriter
        from streamuq.batch.replay import replay

        with ExitStack() as stack:
            writer = None
            if out:
                binary = stack.enter_context(replacing(out))
                writer = PredictionWriter(
                    codecs.getwriter("utf-8")(binary), profile.defaults.levels
                )
            records, observe = (
                terminal.with_progress(reader),
                recorder.observe if recorder else None,
            )
            streams, alerts = replay(records, profile, self.delay, writer, observe, self.jobs())
            if not streams:
                reasons = terminal.skipped_lines(reader)
                raise InputError("; ".join([f"{self.file} has no row with a forecast", *reasons]))
        return {"streams": streams, "alerts": alerts, "skipped": reader.skipped.summary()}


def write_page(path: Path, page: str) -> None:
    with replacing(path) as file:
        file.write(page.encode())
    click.echo(terminal.printable(f"The report is in {path}."), err=True)
