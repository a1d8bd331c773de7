"""A bar for long work, where someone can see it."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

Item = TypeVar("Item")
_QUIET_SECONDS = 2.0


def with_progress(items: Iterable[Item], progress: Callable[[], float]) -> Iterator[Item]:
    """In a terminal or a notebook, once the work has taken a while."""
    errors, started = Console(stderr=True), time.monotonic()
    columns = BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    unseen = not (errors.is_terminal or errors.is_jupyter)
    bar = Progress(*columns, console=errors, transient=True, disable=unseen)
    task = bar.add_task("", total=1.0)
    try:
        for count, item in enumerate(items):
            if count % 256 == 0 and time.monotonic() > started + _QUIET_SECONDS:
                bar.start()
                bar.update(task, completed=progress())
            yield item
    finally:
        if bar.live.is_started:
            bar.stop()
