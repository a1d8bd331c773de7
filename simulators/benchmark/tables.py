"""`calibrate` on whole tables, beside the last release, pandas and statsforecast."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simulators.benchmark.releases import LAST, ROOT, checked_out
from simulators.benchmark.timing import alternate, micros, ratio
from simulators.tables import row, table

STATSFORECAST_PYTHON = ROOT / ".venv-statsforecast" / "bin" / "python"
# Series, runs and horizons.
_TABLES = {
    "250 series, 30 cutoffs, 4 horizons": [250, 30, 4],
    "2 series of 8,000 rows": [2, 8000, 1],
}
_SETTINGS: dict[str, dict[str, Any]] = {
    "`conformal-idr`, no pool": {"method": "conformal-idr", "pool": None},
    "`auto`, pooled": {},
    "`neural`, pooled": {"method": "neural"},
    "`neural`, pooled, no band": {"method": "neural", "band": False},
}
_WARMING, _ROUNDS, _QUICK_ROUNDS = [3, 400, 2], 3, 9
_CPU, _CLOCK = range(2)
# From the work, the table, its keywords and which time, a call that measures it.
Timer = Callable[[str, list[int], dict[str, Any], int], Callable[[], float]]


@contextmanager
def _timer(python: Path | str, root: Path) -> Iterator[Timer]:
    """A process with the streamuq in `root`."""
    command = [str(python), "-P", str(Path(__file__).with_name("table_timer.py"))]
    environment = os.environ | {"PYTHONPATH": str(root), "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as child:

        def ask(*question: Any) -> Any:
            assert child.stdin
            assert child.stdout
            print(json.dumps(question), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        def measure(work: str, size: list[int], keywords: Any, which: int) -> Callable[[], float]:
            ask(work, [*_WARMING[:2], size[2]], keywords)
            return lambda: float(ask(work, size, keywords)[which])

        yield measure


def against_the_release(statsforecast_python: Path) -> None:
    with (
        checked_out(LAST) as release,
        _timer(sys.executable, ROOT) as today,
        _timer(sys.executable, release) as before,
        _timer(statsforecast_python, ROOT) as nixtla,
    ):
        peers = "over rolling quantiles", "over statsforecast"
        table("CPU time", "a row", f"faster than {LAST}", *peers, "with one job")
        for name, size in _TABLES.items():
            for setting, keywords in _SETTINGS.items():
                # The release has no `neural`, and its `auto` stands in.
                released = {} if keywords.get("method") == "neural" else keywords
                times = alternate(
                    _ROUNDS,
                    today("calibrate", size, keywords, _CPU),
                    before("calibrate", size, released, _CPU),
                    today("rolling", size, {}, _CPU),
                    nixtla("statsforecast", size, {}, _CPU),
                    today("calibrate", size, keywords | {"jobs": 1}, _CPU),
                )
                ratios = ratio(times, 1, 0), ratio(times, 0, 2), ratio(times, 0, 3)
                row(
                    f"{name}; {setting}",
                    micros(times, 0),
                    *(f"{r:.3g}" for r in ratios),
                    micros(times, 4),
                )
        _with_two_jobs(today)
        _reading(today)


def _with_two_jobs(today: Timer) -> None:
    table("by the clock, two jobs are faster than one by", *_SETTINGS)
    for name, size in _TABLES.items():
        gains = []
        for keywords in _SETTINGS.values():
            measures = (today("calibrate", size, keywords | {"jobs": n}, _CLOCK) for n in (1, 2))
            gains.append(ratio(alternate(_QUICK_ROUNDS if keywords else _ROUNDS, *measures), 0, 1))
        row(name, *(f"{gain:.2f}" for gain in gains))


def _reading(today: Timer) -> None:
    table("reading and scheduling a row", "from a pandas frame", "from a CSV file")
    for name, size in _TABLES.items():
        measures = (today("schedule", size, {"csv": csv}, _CPU) for csv in (False, True))
        times = alternate(_QUICK_ROUNDS, *measures)
        row(name, *(f"{1e6 * sorted(column)[len(column) // 2]:.1f} µs" for column in times.T))
