"""What `replay` and `compare` share: the flags for workers and reports, and a file's replay."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from streamuq._stored import replacing
from streamuq.batch import defaults
from streamuq.cli import terminal
from streamuq.cli.options import flag, gathered
from streamuq.errors import InputError
from streamuq.files.times.spans import Span

if TYPE_CHECKING:
    from streamuq.batch.timing.timeline import Timeline
    from streamuq.batch.workers import Jobs
    from streamuq.engine.settings import Profile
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
    """The same for every link to a file and every spelling of it, even before it exists."""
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

    def check_outputs(self, **outputs: Path | None) -> None:
        """Refuse outputs, named by their flags, that would replace an input or each other."""
        from streamuq.files.layouts.stacked import files_in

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
        more = len(self.files) - 1
        return self.files[0].absolute().name + f" and {more:,} more" * bool(more)

    def jobs(self) -> "Jobs":
        from streamuq.batch.workers import Jobs

        ray = self.workers.get("ray")
        return Jobs(self.workers.get("jobs", 2 if ray else 1), ray)

    def open(self, quiet: bool) -> tuple["Timeline", "Profile"]:
        from streamuq.cluster.runtime import require_ray
        from streamuq.engine.warm_up import warm_up
        from streamuq.service.config import load_profile

        if self.jobs().ray:
            require_ray()
        overrides = {"defaults": self.settings}
        given = load_profile(self.config, overrides)
        aged, pooled = bool(given.defaults.max_age), given.has_pools
        timeline = terminal.open_timeline(
            self.files, self.columns, self.delay, timed=aged, pooled=pooled, as_json=quiet
        )
        roomy = defaults.roomy(timeline.most_waiting)
        profile = load_profile(self.config, overrides, {"defaults": roomy})
        if self.jobs().workers > 1:
            # Once here, and not once in each worker.
            warm_up(profile)
        return timeline, profile

    def replay(
        self,
        timeline: "Timeline",
        profile: "Profile",
        out: Path | None,
        recorder: "Recorder | None",
    ) -> dict[str, Any]:
        """What `replay --json` prints."""
        from streamuq.batch.predictions import Extras, Layout, writer_for
        from streamuq.batch.replay import Replay

        reader, observe = timeline.reader, recorder.observe if recorder else None
        run = Replay(
            timeline,
            profile,
            Extras() if out else None,
            observe,
            self.jobs(),
            terminal.with_progress,
        )
        with ExitStack() as stack:
            if out:
                levels, whole = profile.defaults.levels, timeline.whole_horizons
                writer = writer_for(out)(
                    Layout(levels, Extras(), timeline.timing, whole, reader.has_files)
                )
                writer.write(stack.enter_context(replacing(out)), run)
            else:
                list(run)
            if not (result := run.result())["streams"]:
                empty = f"{reader.rows.name} has no row with a forecast"
                raise InputError("; ".join([empty, *terminal.skipped_lines(reader)]))
        return result


def write_page(path: Path, page: str) -> None:
    with replacing(path) as file:
        file.write(page.encode())
    click.echo(terminal.printable(f"The report is in {path}."), err=True)
