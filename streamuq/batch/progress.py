"""A bar for long work, where someone can see it."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

Item = TypeVar("Item")
_QUIET_SECONDS, _REDRAW_SECONDS = 2.0, 0.1


def with_progress(items: Iterable[Item], progress: Callable[[], float]) -> Iterator[Item]:
    """In a terminal or a notebook, once the work has taken a while."""
    errors, due = Console(stderr=True), time.monotonic() + _QUIET_SECONDS
    columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    unseen = not (errors.is_terminal or errors.is_jupyter)
    # By default rich starts a thread, and replaces the caller's sys.stdout and sys.stderr.
    bar = Progress(
        *columns,
        console=errors,
        transient=True,
        disable=unseen,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("", total=1.0)
    try:
        for count, item in enumerate(items):
            if count % 256 == 0 and time.monotonic() > due:
                bar.start()
                bar.update(task, completed=progress(), refresh=True)
                due = time.monotonic() + _REDRAW_SECONDS
            yield item
    finally:
        if bar.live.is_started:
            bar.stop()
