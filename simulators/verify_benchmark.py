"""The isotonic decomposition of an ensemble, beside isodistrreg's partial-order fit."""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np

from simulators.peer import DEFAULT_PYTHON, Peer
from streamuq import verify


def median_seconds(path: Path, peer: Peer, rounds: int = 5) -> tuple[float, float]:
    """Our median time and the peer's. They alternate, so that both meet the same load."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    outcomes, members = table[:, 0], table[:, 1:]
    verify.decompose(members, outcomes)  # compiles or loads the kernels
    ours, theirs = [], []
    for _ in range(rounds):
        started = time.perf_counter()
        verify.decompose(members, outcomes, kind="iso")
        ours.append(time.perf_counter() - started)
        fit = peer.run("partial_order_fit", members=members.tolist(), outcomes=outcomes.tolist())
        theirs.append(fit["seconds"])
    return statistics.median(ours), statistics.median(theirs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="a CSV with a header: the outcome, then members")
    parser.add_argument("--peer", type=Path, default=DEFAULT_PYTHON, help="the peer's Python")
    arguments = parser.parse_args()
    with Peer(arguments.peer) as peer:
        ours, theirs = median_seconds(arguments.file, peer)
    print("| streamuq | isodistrreg | ratio |\n|---|---|---|")
    print(f"| {ours * 1e3:,.0f} ms | {theirs * 1e3:,.0f} ms | {theirs / ours:,.1f}x |")


if __name__ == "__main__":
    main()
