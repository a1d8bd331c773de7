"""isodistrreg as a benchmark peer.

It is GPL and needs Python 3.13, so it runs in an environment and a process of its own
(`make peer`). This file is both that process and the handle on it.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

DEFAULT_PYTHON = Path(".venv-peer/bin/python")


def two_fits(forecasts: list[float], outcomes: list[float], window: int) -> dict[str, Any]:
    """Slide a window, and refit twice for each band. Returns the time per band and the last one."""
    from isodistrreg import IDR

    x, y = np.array(forecasts), np.array(outcomes)
    started = time.perf_counter()
    for new in range(window, len(x)):
        covariate, past = x[new - window : new + 1], y[new - window : new]
        lower = IDR(np.append(past, past.max() + 1), covariate).cdf(x[new : new + 1])
        upper = IDR(np.append(past, past.min() - 1), covariate).cdf(x[new : new + 1])
    seconds = (time.perf_counter() - started) / (len(x) - window)
    return {"seconds": seconds, "lower": lower[0, :-1].tolist(), "upper": upper[0, 1:].tolist()}


def partial_order_fit(members: list[list[float]], outcomes: list[float]) -> dict[str, Any]:
    """Time one fit on sorted ensembles, whose componentwise order is the stochastic order."""
    from isodistrreg import IDR

    x, y = np.sort(members, axis=1), np.array(outcomes)
    started = time.perf_counter()
    IDR(y, x)
    return {"seconds": time.perf_counter() - started}


TASKS: dict[str, Callable[..., dict[str, Any]]] = {
    "two_fits": two_fits,
    "partial_order_fit": partial_order_fit,
}


class Peer:
    def __init__(self, python: Path = DEFAULT_PYTHON) -> None:
        if not python.exists():
            raise SystemExit(f"{python} does not exist; `make peer` installs isodistrreg there")
        self._process = subprocess.Popen(
            [python, __file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )

    def run(self, task: str, **arguments: Any) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        print(json.dumps([task, arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._process.communicate()


if __name__ == "__main__":
    for line in sys.stdin:
        name, keywords = json.loads(line)
        print(json.dumps(TASKS[name](**keywords)), flush=True)
