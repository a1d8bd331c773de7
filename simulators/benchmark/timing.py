"""Alternating measurements, so that a noisy machine slows both sides of a ratio alike."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from simulators.generators.streams import Floats


def alternate(rounds: int, *measures: Callable[[], Any]) -> Floats:
    """A row per round, and a column per measure."""
    return np.array([[measure() for measure in measures] for _ in range(rounds)])


@contextmanager
def on_one_core() -> Iterator[None]:
    """Child processes too. Virtual cores differ in speed, which would enter a ratio to a peer."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def ratio(results: Floats, above: int, below: int) -> float:
    return float(np.median(results[:, above] / results[:, below]))


def micros(results: Floats, column: int) -> str:
    return f"{np.median(results[:, column]) * 1e6:,.0f} µs"


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
