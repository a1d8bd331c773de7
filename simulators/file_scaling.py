"""Time and peak memory of `streamuq replay` at two sizes: python -m simulators.file_scaling."""

import argparse
import os
import random
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory


def measure(rows: int, folder: Path) -> tuple[float, float]:
    """Seconds and peak MiB of one replay, in a process of its own."""
    path, rng = folder / "pairs.csv", random.Random(0)
    with path.open("w") as file:
        file.write("time,forecast,outcome\n")
        for row in range(rows):
            moment, x = datetime(2020, 1, 1) + timedelta(minutes=row), rng.uniform(0, 10)
            file.write(f"{moment.isoformat()},{x:.5f},{rng.gauss(x, 1):.5f}\n")
    command = [sys.executable, "-m", "streamuq", "replay", str(path), "--json"]
    quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
    started = time.perf_counter()
    child = os.posix_spawn(sys.executable, command, os.environ, file_actions=quiet)
    _, status, usage = os.wait4(child, 0)
    if status:
        raise SystemExit("replay failed")
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return time.perf_counter() - started, usage.ru_maxrss / unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs=2, default=[100_000, 1_000_000])
    sizes = parser.parse_args().rows
    with TemporaryDirectory() as folder:
        measure(min(sizes[0], 2000), Path(folder))  # so that neither run compiles the kernels
        small, large = (measure(rows, Path(folder)) for rows in sizes)
    for rows, (seconds, memory) in zip(sizes, (small, large), strict=True):
        print(f"{rows:,} rows: {seconds:.1f} s, {memory:.0f} MiB")
    print(f"ratios: time {large[0] / small[0]:.2f}, memory {large[1] / small[1]:.2f}")


if __name__ == "__main__":
    main()
