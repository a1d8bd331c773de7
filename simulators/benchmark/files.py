"""The commands on long files, and `replay` with two workers."""

import random
import subprocess
import sys
import time
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from simulators.benchmark.table_timer import table_of
from simulators.benchmark.timing import alternate, ratio
from simulators.tables import row, table

# A child's peak counts its parent's memory too, so a small process stands in between.
_PEAK_OF = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_CALIBRATE = """
import sys, numpy as np, polars as pl, streamuq
series, rng = int(sys.argv[1]), np.random.default_rng(0)
x = rng.lognormal(4, 1, series).repeat(100)
columns = {"unique_id": np.arange(series).repeat(100), "ds": np.tile(np.arange(100), series)}
streamuq.calibrate(pl.DataFrame(columns | {"model": x, "y": x * rng.normal(1, 0.1, len(x))}))
"""


def _write(path: Path, rows: int, streams: int) -> Path:
    rng = random.Random(0)
    with path.open("w") as file:
        file.write("time,stream,forecast,outcome\n")
        for number in range(rows):
            moment, x = datetime(2020, 1, 1) + timedelta(minutes=number), rng.uniform(0, 10)
            file.write(f"{moment.isoformat()},s{number % streams},{x:.5f},{rng.gauss(x, 1):.5f}\n")
    return path


def _write_runs(path: Path, runs: int) -> Path:
    """250 series and four horizons, with the rows in no order."""
    pl.from_pandas(table_of(250, runs, 4)).sample(fraction=1, shuffle=True, seed=0).write_csv(path)
    return path


def _replay(path: Path, *flags: str) -> tuple[float, float]:
    return _measured([sys.executable, "-m", "streamuq", "replay", str(path), "--json", *flags])


def _measured(command: list[str]) -> tuple[float, float]:
    """Seconds and peak MiB, in a process of its own."""
    started = time.perf_counter()
    peak = subprocess.check_output([sys.executable, "-S", "-c", _PEAK_OF, *command])
    return time.perf_counter() - started, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def with_two_jobs() -> None:
    with TemporaryDirectory() as folder:
        path = _write(Path(folder, "many.csv"), 200_000, 40)
        times = alternate(2, partial(_replay, path), partial(_replay, path, "--jobs", "2"))[..., 0]
    table("`replay`, 200,000 rows in 40 streams", "one job", "two jobs are faster by")
    row("whole command", f"{times[:, 0].mean():.0f} s", f"{ratio(times, 0, 1):.2f}")


def on_long_files() -> None:
    table("`replay`, one stream", "time", "peak memory")
    with TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            seconds, memory = _replay(_write(Path(folder, "long.csv"), rows, 1))
            row(f"{rows:,} rows", f"{seconds:.0f} s", f"{memory:.0f} MiB")


def on_millions_of_rows() -> None:
    table("`streamuq calibrate`, `conformal-idr`, CSV to Parquet", "time", "peak memory")
    with TemporaryDirectory() as folder:
        for runs in (1000, 10_000):
            files = (
                _write_runs(Path(folder, "runs.csv"), runs),
                "--out",
                Path(folder, "out.parquet"),
            )
            command = "calibrate", *map(str, files), "--method", "conformal-idr", "--pool="
            seconds, memory = _measured([sys.executable, "-m", "streamuq", *command])
            row(f"{1000 * runs:,} rows", f"{seconds:.0f} s", f"{memory:.0f} MiB")


def on_data_frames() -> None:
    table("`calibrate`, `auto` in one pool", "time", "peak memory")
    for series in (1000, 10_000):
        seconds, memory = _measured([sys.executable, "-c", _CALIBRATE, str(series)])
        row(f"{100 * series:,} rows in {series:,} series", f"{seconds:.0f} s", f"{memory:.0f} MiB")
