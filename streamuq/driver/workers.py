"""Objects that work side by side: one in this process, and the others in processes of their own."""

import logging
import os
import pickle
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

from streamuq.errors import StreamuqError

# Calls a worker's method by its name.
Call = Callable[..., Future[Any]]
Make = Callable[[], Any]
# Makes so many workers, which last as long as its context.
Start = Callable[[Make, int], AbstractContextManager[list[Call]]]
# Starting a process takes as long as so many rows that are not compiled.
ROWS_IN_A_START = 8000


class Jobs(NamedTuple):
    """How many workers to use, and how to start them."""

    workers: int = 1
    # Starts all workers elsewhere, as on Ray.
    start: Start | None = None
    # Whether nobody asked for so many, so that a process must pay for its start.
    is_default: bool = False

    @classmethod
    def asked(cls, workers: int | None) -> "Jobs":
        """So many workers, or by default one for each core that this process may use."""
        if workers is not None:
            return cls(workers)
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
        return cls(cores or 1, is_default=True)

    def for_rows(self, rows: int, parts: int) -> "Jobs":
        """The workers that are worth starting for so many rows, in so many independent parts."""
        most = min(parts, rows // (3 * ROWS_IN_A_START)) if self.is_default else parts
        return self._replace(workers=max(min(self.workers, most), 1))


def serve() -> None:
    """Be a worker: read the call that makes it, and then answer calls until the input ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The parent says itself that kernels are being compiled.
    logging.getLogger("streamuq").setLevel(logging.ERROR)
    calls, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with suppress(EOFError, BrokenPipeError), answers:
        worker = pickle.load(calls)()
        answer: tuple[Any, Exception | None]
        while True:
            method, *arguments = pickle.load(calls)
            try:
                answer = getattr(worker, method)(*arguments), None
            except Exception as error:
                answer = None, error
            pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()


class _Process:
    """A worker in a fresh interpreter.

    A fork would copy the host's locks, and a spawn run its script again.
    """

    def __init__(self, make: Make, stack: ExitStack) -> None:
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        self._child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            # Ctrl-C is for the parent, which then ends its workers.
            start_new_session=True,
        )
        self._thread = ThreadPoolExecutor(1)
        stack.callback(self._stop)
        self._thread.submit(self._send, make)

    def call(self, *call: Any) -> Future[Any]:
        return self._thread.submit(self._ask, call)

    def _send(self, message: Any) -> None:
        assert self._child.stdin
        pickle.dump(message, self._child.stdin, pickle.HIGHEST_PROTOCOL)
        self._child.stdin.flush()

    def _ask(self, call: tuple[Any, ...]) -> Any:
        """Send a call to the worker, and return its result or raise its error."""
        assert self._child.stdout
        try:
            self._send(call)
            result, error = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise StreamuqError(
                f"a worker process ended with status {self._child.wait()}; it may have run out "
                "of memory. One job needs no worker"
            ) from None
        if error:
            raise error
        return result

    def _stop(self) -> None:
        self._child.kill()
        self._thread.shutdown(cancel_futures=True)
        with suppress(OSError), self._child:
            pass


class _Deferred(Future[Any]):
    """A call that is made when its result is asked for, while the other workers are busy."""

    def __init__(self, worker: Any, method: str, *arguments: Any) -> None:
        super().__init__()
        self._call = partial(getattr(worker, method), *arguments)

    def result(self, timeout: float | None = None) -> Any:
        return self._call()


@contextmanager
def started(make: Make, jobs: Jobs) -> Iterator[list[Call]]:
    """Start the workers, and yield a way to call each.

    Ask once for each call's result, and in the order in which a worker's calls were made.
    """
    with ExitStack() as stack:
        if jobs.start:
            yield stack.enter_context(jobs.start(make, jobs.workers))
            return
        # A frozen program's executable is the program itself.
        has_python = bool(sys.executable) and not getattr(sys, "frozen", False)
        others = [_Process(make, stack).call for _ in range(jobs.workers - 1 if has_python else 0)]
        yield [partial(_Deferred, make()), *others]


def mapped(
    function: Callable[[Any], Any], tasks: Iterable[Any], jobs: Jobs
) -> Generator[Any, None, None]:
    """Map a function over tasks, on workers.

    It draws only a few tasks ahead. Close it to stop the workers.
    """
    # A worker is the function itself.
    with started(partial(partial, function), jobs) as calls:
        in_flight: deque[Future[Any]] = deque()
        for call, task in zip(cycle(calls), tasks):
            in_flight.append(call("__call__", task))
            if len(in_flight) > 2 * (len(calls) - 1):
                yield in_flight.popleft().result()
        while in_flight:
            yield in_flight.popleft().result()
