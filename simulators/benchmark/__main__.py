"""Measure streamuq. Run it on an idle machine: `make benchmark`."""

import argparse
import os
import platform
from collections.abc import Callable
from pathlib import Path

from simulators.benchmark import (
    bridge,
    calibrator,
    compiling,
    files,
    footprint,
    kernel,
    overhead,
    segments,
    service,
    sharing,
    tables,
)
from simulators.benchmark.peer import DEFAULT_PYTHON, Peer
from simulators.benchmark.timing import on_one_core
from streamuq.engine.settings import Profile
from streamuq.engine.warm_up import warm_up


def _in_process(python: Path, data: Path | None) -> None:
    with on_one_core(), Peer(python) as peer:
        kernel.at_window_1000(peer, data)
        kernel.at_larger_windows(peer, data)
        if data:
            kernel.decomposition(peer, data)
    kernel.many_at_once()


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "kernel": lambda: _in_process(arguments.peer, arguments.data),
        "calibrator": calibrator.against_the_release,
        "overhead": lambda: overhead.overhead(arguments.data),
        "segments": segments.with_five_features,
        "service": service.against_a_bare_router,
        "sharing": sharing.sharing,
        "bridge": bridge.beside_feed,
        "footprint": footprint.footprint,
        "compiling": compiling.against_the_release,
        "shards": service.with_shards,
        "tables": lambda: tables.against_the_release(arguments.statsforecast),
        "jobs": files.with_two_jobs,
        "files": files.on_long_files,
        "millions": files.on_millions_of_rows,
        "frames": files.on_data_frames,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--peer", type=Path, default=DEFAULT_PYTHON, help="isodistrreg's Python")
    parser.add_argument(
        "--statsforecast", type=Path, default=tables.STATSFORECAST_PYTHON, help="its Python"
    )
    parser.add_argument("--data", type=Path, help="the folder of real streams")
    arguments: argparse.Namespace = parser.parse_args()
    warm_up(Profile({"method": "adaptive", "streams": {"*": {"method": "auto"}}}))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in arguments.only:
        parts[name]()


if __name__ == "__main__":
    main()
