"""Spreading the streams of a file over workers: in this process, in several, or on Ray."""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, NamedTuple, Protocol

from streamuq.files.records import Record

_CHUNK = 1000
# Chunks in flight. Many, so that a file that is sorted by stream keeps every worker busy.
_AHEAD, _AHEAD_WITH_OUTPUT = 100, 8
# Calls a worker's method by its name.
Call = Callable[..., Future[Any]]


class Worker(Protocol):
    def feed(self, records: list[Record]) -> list[Any]:
        """Returns an output for each record."""

    def finish(self) -> dict[str, Any]:
        """Returns a result for each stream."""


class Jobs(NamedTuple):
    workers: int = 1
    ray: str | None = None


_own: list[Worker] = []


def _install(make: Callable[[], Worker]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _own.append(make())


def _call(method: str, *arguments: Any) -> Any:
    return getattr(_own[0], method)(*arguments)


@contextmanager
def _processes(make: Callable[[], Worker], count: int) -> Iterator[list[Call]]:
    # A forked worker already has the imports and the kernels.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ExitStack() as stack:
        pools = [ProcessPoolExecutor(1, context, _install, (make,)) for _ in range(count)]
        for pool in pools:
            stack.callback(pool.shutdown, cancel_futures=True)
            # Started now, before a progress bar's thread could be caught holding a lock.
            pool.submit(int).result()
        yield [lambda *arguments, pool=pool: pool.submit(_call, *arguments) for pool in pools]


def spread(
    make: Callable[[], Worker],
    records: Iterable[Record],
    jobs: Jobs,
    take: Callable[[Any], None] | None = None,
) -> dict[str, Any]:
    """Each stream's result, in order of first appearance. `take` gets the outputs in file order."""
    if jobs == Jobs():
        worker = make()
        for record in records:
            [output] = worker.feed([record])
            if take:
                take(output)
        return worker.finish()
    if jobs.ray:
        from streamuq.cluster.actors import actors

        workers = actors(make, jobs.workers, jobs.ray)
    else:
        workers = _processes(make, jobs.workers)
    with workers as calls:
        return _share(calls, iter(records), take)


def _share(
    calls: list[Call], records: Iterator[Record], take: Callable[[Any], None] | None
) -> dict[str, Any]:
    owner: dict[str, int] = {}
    in_flight: deque[tuple[list[int], dict[int, Future[Any]]]] = deque()

    def collect() -> None:
        owners, futures = in_flight.popleft()
        outputs = {worker: iter(future.result()) for worker, future in futures.items()}
        if take:
            for worker in owners:
                take(next(outputs[worker]))

    while chunk := list(islice(records, _CHUNK)):
        # In turn and not by hash, which would share a few streams unevenly.
        owners = [owner.setdefault(record.stream, len(owner) % len(calls)) for record in chunk]
        shares: dict[int, list[Record]] = {}
        for worker, record in zip(owners, chunk, strict=True):
            shares.setdefault(worker, []).append(record)
        in_flight.append((owners, {w: calls[w]("feed", share) for w, share in shares.items()}))
        if len(in_flight) > (_AHEAD_WITH_OUTPUT if take else _AHEAD):
            collect()
    finishing = [call("finish") for call in calls]
    while in_flight:
        collect()
    results = {name: result for future in finishing for name, result in future.result().items()}
    return {name: results[name] for name in owner if name in results}
