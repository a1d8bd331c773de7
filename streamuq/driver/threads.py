"""Running pieces of work on threads, with progress and Ctrl-C in the calling thread."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

_SECONDS_BETWEEN_REPORTS = 0.05


def run_pieces(
    pieces: Iterable[Iterator[int]], threads: int, report: Callable[[int], None]
) -> None:
    """Exhaust each piece, which yields how much it has done whenever it can be stopped.

    Whatever is raised, no thread outlives the call. None is started if `threads` is 1.
    """
    if threads == 1:
        for piece in pieces:
            for amount in filter(None, piece):
                report(amount)
        return
    done: deque[int] = deque()
    stopping = threading.Event()

    def exhaust(piece: Iterator[int]) -> None:
        while not stopping.is_set() and (amount := next(piece, None)) is not None:
            done.append(amount)

    with ThreadPoolExecutor(threads, "streamuq-rows") as pool:
        try:
            running = {pool.submit(exhaust, piece) for piece in pieces}
            while running:
                finished, running = wait(running, _SECONDS_BETWEEN_REPORTS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                if amount := sum(done.popleft() for _ in range(len(done))):
                    report(amount)
        finally:
            stopping.set()
