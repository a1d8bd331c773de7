"""`Calibrator` beside the last release's, each in a process of its own on the same core."""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from simulators.benchmark.releases import LAST, ROOT, checked_out
from simulators.benchmark.timing import alternate, micros, on_one_core, ratio
from simulators.tables import row, table

_ROUNDS = 101
# It times the next pairs for each line that it reads.
_TIMER = """
import sys
import numpy as np
from simulators.benchmark.kernel import calibrating
from simulators.generators.streams import gamma
measure = calibrating(*gamma(11_000, np.random.default_rng(0)), 1000, 500)
for _ in sys.stdin:
    print(measure(), flush=True)
"""


def _timer(package: Path, stack: ExitStack) -> Callable[[], float]:
    environment = os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}"}
    command, pipe = [sys.executable, "-c", _TIMER], subprocess.PIPE
    process = subprocess.Popen(command, cwd=package, env=environment, stdin=pipe, stdout=pipe)
    stack.enter_context(process)

    def measure() -> float:
        assert process.stdin
        assert process.stdout
        process.stdin.write(b"\n")
        process.stdin.flush()
        return float(process.stdout.readline())

    return measure


def against_the_release() -> None:
    table("`Calibrator`, gamma, window 1,000", "now", LAST, "ratio")
    with on_one_core(), checked_out(LAST) as released, ExitStack() as stack:
        times = alternate(_ROUNDS, _timer(ROOT, stack), _timer(released, stack))
    row("predict plus learn", micros(times, 0), micros(times, 1), f"{ratio(times, 0, 1):.2f}")
