"""A bar for long work, where someone can see it."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

Item = TypeVar("Item")
# Is told the share of the work that is done.
Show = Callable[[float], None]
_QUIET_SECONDS, _REDRAW_SECONDS = 2.0, 0.1


def _started_bar(stack: ExitStack) -> Show:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    errors = Console(stderr=True)
    if not (errors.is_terminal or errors.is_jupyter):
        return lambda share: None
    # By default rich starts a thread, and replaces the caller's sys.stdout and sys.stderr.
    bar = Progress(
        *(BarColumn(), TaskProgressColumn(), TimeRemainingColumn()),
        console=errors,
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("", total=1.0)
    stack.enter_context(bar)
    return lambda share: bar.update(task, completed=share, refresh=True)


@contextmanager
def progress_bar() -> Iterator[Show]:
    """Yield a function that shows the share of the work that is done.

    The bar appears in a terminal or a notebook, once the work has taken a while.
    """
    due = time.monotonic() + _QUIET_SECONDS
    draw: Show | None = None

    def show(share: float) -> None:
        nonlocal due, draw
        if time.monotonic() > due:
            draw = draw or _started_bar(stack)
            draw(share)
            due = time.monotonic() + _REDRAW_SECONDS

    with ExitStack() as stack:
        yield show


def with_progress(
    items: Iterable[Item], progress: Callable[[], float], every: int = 256
) -> Iterator[Item]:
    """Pass items on, and look at their `progress` after `every` so many."""
    with progress_bar() as show:
        for count, item in enumerate(items):
            if count % every == 0:
                show(progress())
            yield item
