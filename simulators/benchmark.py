"""Predict plus learn, beside refitting with isodistrreg: `make benchmark`."""

import argparse
import statistics
import time
from pathlib import Path

import numpy as np

from simulators.peer import DEFAULT_PYTHON, Peer
from simulators.streams import Floats, gamma
from streamuq import Calibrator

ROUNDS = 7


def seconds_per_pair(x: Floats, y: Floats, window: int) -> float:
    calibrator = Calibrator(window)
    calibrator.learn_many(x[:window], y[:window])
    pairs = list(zip(x[window:].tolist(), y[window:].tolist(), strict=True))
    started = time.perf_counter()
    for forecast, outcome in pairs:
        calibrator.predict(forecast)
        calibrator.learn(forecast, outcome)
    return (time.perf_counter() - started) / len(pairs)


def peer_seconds(peer: Peer, x: Floats, y: Floats, window: int) -> float:
    """The peer's time per band, after checking that it computes the same band."""
    result = peer.run("two_fits", forecasts=x.tolist(), outcomes=y.tolist(), window=window)
    calibrator = Calibrator(window)
    calibrator.learn_many(x[:-1], y[:-1])
    band, points = calibrator.predict(x[-1]).band, np.sort(y[-1 - window : -1])
    np.testing.assert_allclose(band.lower(points), result["lower"], atol=1e-3)
    np.testing.assert_allclose(band.upper(points), result["upper"], atol=1e-3)
    return float(result["seconds"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, default=DEFAULT_PYTHON, help="the peer's Python")
    rng = np.random.default_rng(0)
    seconds_per_pair(*gamma(200, rng), 100)
    print("| window | streamuq | isodistrreg, two fits | ratio |\n|---|---|---|---|")
    with Peer(parser.parse_args().peer) as peer:
        for window, ours_count, peer_count in ((1000, 3000, 60), (10_000, 1000, 1)):
            ours, theirs = [], []
            for _ in range(ROUNDS):
                x, y = gamma(window + ours_count, rng)
                # The peer holds outcomes as float32, and would merge those that differ by less.
                y = y.argsort().argsort().astype(float)
                ours.append(seconds_per_pair(x, y, window))
                end = window + peer_count
                theirs.append(peer_seconds(peer, x[:end], y[:end], window))
            ratio = statistics.median(np.divide(theirs, ours))
            times = (f"{statistics.median(values) * 1e6:,.0f} µs" for values in (ours, theirs))
            print(f"| {window:,} | {' | '.join(times)} | {ratio:,.0f}x |")


if __name__ == "__main__":
    main()
