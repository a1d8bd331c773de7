"""Spreading the streams of a table over workers: in this process, in several, or on Ray."""

import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle, islice
from typing import Any, NamedTuple, Protocol

from streamuq.batch.timing.row_events import RowEvent

_CHUNK, _LOCAL_CHUNK = 2000, 128
# Chunks in flight. Many, so that a file that is sorted by stream keeps every worker busy.
_AHEAD, _AHEAD_WITH_OUTPUT = 100, 8
# Calls a worker's method by its name.
Call = Callable[..., Future[Any]]


class Worker(Protocol):
    def feed(self, events: list[RowEvent]) -> list[Any]:
        """Returns an output for each event."""

    def finish(self) -> dict[str, Any]:
        """Returns a result for each stream."""


class Jobs(NamedTuple):
    workers: int = 1
    ray: str | None = None


_own: list[Any] = []


def _install(make: Callable[[], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _own.append(make())


def _call(method: str, *arguments: Any) -> Any:
    return getattr(_own[0], method)(*arguments)


@contextmanager
def _processes(make: Callable[[], Any], count: int) -> Iterator[list[Call]]:
    # A forked worker already has the imports and the kernels.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ExitStack() as stack:
        pools = [ProcessPoolExecutor(1, context, _install, (make,)) for _ in range(count)]
        for pool in pools:
            stack.callback(pool.shutdown, cancel_futures=True)
            # Started now, before a progress bar's thread could be caught holding a lock.
            pool.submit(int).result()
        yield [lambda *arguments, pool=pool: pool.submit(_call, *arguments) for pool in pools]


@contextmanager
def _environment_kept() -> Iterator[None]:
    """Starting Ray sets variables, HOME among them, and the caller's program goes on."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def mapped(
    function: Callable[[Any], Any], tasks: Iterable[Any], jobs: Jobs
) -> Generator[Any, None, None]:
    """`map` on workers. It draws only a few tasks ahead. Close it to stop the workers."""
    if jobs == Jobs():
        yield from map(function, tasks)
        return
    # A worker is the function itself.
    make = partial(partial, function)
    with ExitStack() as stack:
        if jobs.ray:
            from streamuq.cluster.actors import actors

            stack.enter_context(_environment_kept())
            calls = stack.enter_context(actors(make, jobs.workers, jobs.ray))
        else:
            calls = stack.enter_context(_processes(make, jobs.workers))
        in_flight: deque[Future[Any]] = deque()
        for call, task in zip(cycle(calls), tasks):
            in_flight.append(call("__call__", task))
            if len(in_flight) > 2 * len(calls):
                yield in_flight.popleft().result()
        while in_flight:
            yield in_flight.popleft().result()


class Spread:
    """Iterate for the events' outputs, in order, if they are `wanted`. Then read `results`.

    Streams with the same `home` go to the same worker.
    """

    def __init__(
        self,
        make: Callable[[], Worker],
        events: Iterable[RowEvent],
        jobs: Jobs,
        home: Callable[[str], str],
        wanted: bool,
    ) -> None:
        self._home = home
        self._make, self._events, self._jobs, self._wanted = make, events, jobs, wanted
        # By stream, in order of first appearance.
        self.results: dict[str, Any] = {}

    def __iter__(self) -> Iterator[Any]:
        jobs = self._jobs
        if jobs == Jobs():
            worker, events = self._make(), iter(self._events)
            # Reading and playing each run faster when they do not take turns at every row.
            while chunk := list(islice(events, _LOCAL_CHUNK)):
                outputs = worker.feed(chunk)
                yield from outputs if self._wanted else ()
            self.results = worker.finish()
            return
        if jobs.ray:
            from streamuq.cluster.actors import actors

            workers = actors(self._make, jobs.workers, jobs.ray)
        else:
            workers = _processes(self._make, jobs.workers)
        with workers as calls:
            yield from self._share(calls, iter(self._events))

    def _share(self, calls: list[Call], events: Iterator[RowEvent]) -> Iterator[Any]:
        owner: dict[str, int] = {}
        homes: dict[str, int] = {}
        in_flight: deque[tuple[list[int], dict[int, Future[Any]]]] = deque()

        def collect() -> list[Any]:
            owners, futures = in_flight.popleft()
            outputs = {worker: iter(future.result()) for worker, future in futures.items()}
            return [next(outputs[worker]) for worker in owners] if self._wanted else []

        while chunk := list(islice(events, _CHUNK)):
            # In turn and not by hash, which would share a few streams unevenly.
            for name in (e.record.stream for e in chunk if e.record.stream not in owner):
                owner[name] = homes.setdefault(self._home(name), len(homes) % len(calls))
            owners = [owner[event.record.stream] for event in chunk]
            shares: dict[int, list[RowEvent]] = {}
            for worker, event in zip(owners, chunk, strict=True):
                shares.setdefault(worker, []).append(event)
            in_flight.append((owners, {w: calls[w]("feed", share) for w, share in shares.items()}))
            if len(in_flight) > (_AHEAD_WITH_OUTPUT if self._wanted else _AHEAD):
                yield from collect()
        finishing = [call("finish") for call in calls]
        while in_flight:
            yield from collect()
        results = {name: each for future in finishing for name, each in future.result().items()}
        self.results = {name: results[name] for name in owner if name in results}
