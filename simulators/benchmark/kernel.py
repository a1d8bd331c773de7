"""`Calibrator` and `verify`, in process."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simulators.benchmark.peer import Peer
from simulators.benchmark.timing import alternate, micros, ratio, seconds
from simulators.generators import streams
from simulators.generators.real import real_streams
from simulators.generators.streams import Floats, Pairs
from simulators.studies.adaptive import HEADLINE
from simulators.tables import row, table
from streamuq import Calibrator, verify

ROUNDS = 5
# Times in two processes are noisier.
_PEER_ROUNDS = 11
Step = Callable[[float, float], Any]


def shapes(n: int, data: Path | None) -> dict[str, Pairs]:
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, n)
    found = {
        "gamma": streams.gamma(n, rng),
        "precise": (x, x + rng.normal(0, 0.05, n)),
        "no signal": (x, rng.normal(size=n)),
        "heavy ties": streams.zero_inflated(n, rng),
        "trend": streams.trending(n, rng),
    }
    for real in real_streams(data) if data else ():
        if real.name in HEADLINE:
            found[real.file] = real.forecasts, real.outcomes
    return found


def per_pair(step: Step, x: Floats, y: Floats, count: int) -> Callable[[], float]:
    """Each call times the next `count` pairs."""
    pairs = itertools.cycle(zip(x.tolist(), y.tolist(), strict=True))

    def measure() -> float:
        chosen = list(itertools.islice(pairs, count))
        started = time.perf_counter()
        for forecast, outcome in chosen:
            step(forecast, outcome)
        return (time.perf_counter() - started) / count

    return measure


def calibrating(
    x: Floats,
    y: Floats,
    window: int,
    count: int,
    hand_back: bool = False,
    **options: Any,
) -> Callable[[], float]:
    calibrator = Calibrator(window, **options)
    calibrator.learn_many(x[:window], y[:window])

    def step(forecast: float, outcome: float) -> None:
        prediction = calibrator.predict(forecast)
        calibrator.learn(forecast, outcome, prediction=prediction if hand_back else None)

    per_pair(step, x[window - 2 : window], y[window - 2 : window], 2)()
    return per_pair(step, x[window:], y[window:], count)


def _crepes(x: Floats, y: Floats, count: int) -> Callable[[], float]:
    from crepes import ConformalPredictiveSystem

    errors, places = (y - x)[:1000], itertools.cycle(range(1000))

    def step(forecast: float, outcome: float) -> None:
        system = ConformalPredictiveSystem().fit(errors)
        system.predict(np.array([forecast]), lower_percentiles=[5, 25, 50, 75, 95])
        errors[next(places)] = outcome - forecast

    return per_pair(step, x[1000:], y[1000:], count)


def _refitting(peer: Peer, x: Floats, y: Floats, window: int, count: int) -> float:
    """The peer's time per band, after checking that it computes the same band."""
    # The peer holds values as float32, and would merge those that differ by less. Ranks do not.
    x, y = (np.unique(v[: window + count], return_inverse=True)[1].astype(float) for v in (x, y))
    result = peer.run("two_fits", forecasts=x.tolist(), outcomes=y.tolist(), window=window)
    calibrator = Calibrator(window)
    calibrator.learn_many(x[:-1], y[:-1])
    band, points = calibrator.predict(x[-1]).band, np.unique(y[-1 - window : -1])
    np.testing.assert_allclose(band.lower(points), result["lower"], atol=1e-3)
    np.testing.assert_allclose(band.upper(points), result["upper"], atol=1e-3)
    return float(result["seconds"])


def at_window_1000(peer: Peer, data: Path | None) -> None:
    table("window 1,000", "predict plus learn", "faster than isodistrreg", "time over crepes'")
    for name, (x, y) in shapes(4000, data).items():
        count = min((len(x) - 1000) // ROUNDS, 500)
        times = alternate(
            _PEER_ROUNDS,
            calibrating(x, y, 1000, count),
            partial(_refitting, peer, x, y, 1000, 15),
            _crepes(x, y, count),
        )
        row(name, micros(times, 0), f"{ratio(times, 1, 0):,.0f}", f"{ratio(times, 0, 2):.2f}")


def at_larger_windows(peer: Peer, data: Path | None) -> None:
    table(
        "window 10,000",
        "predict plus learn",
        "faster than isodistrreg",
        "growth to 100,000",
    )
    for name, (x, y) in shapes(101_000, data).items():
        if len(x) > 11_000:
            measures: list[Callable[[], float]] = [
                calibrating(x, y, 10_000, 200),
                partial(_refitting, peer, x, y, 10_000, 1),
            ]
            measures += [calibrating(x, y, 100_000, 40)] if len(x) > 100_000 else []
            times = alternate(_PEER_ROUNDS, *measures)
            growth = f"{ratio(times, 2, 0):.1f}" if len(measures) > 2 else "too few pairs"
            row(name, micros(times, 0), f"{ratio(times, 1, 0):,.0f}", growth)


def many_at_once() -> None:
    table("`predict_many`, gamma", "per forecast", "faster than a loop")
    for window in (1000, 10_000):
        x, y = streams.gamma(window, np.random.default_rng(0))
        calibrator, forecasts = Calibrator(window), np.resize(x, 2048)
        calibrator.learn_many(x, y)
        together = partial(calibrator.predict_many, forecasts)
        singly = partial(
            lambda c, values: [*map(c.predict, values)], calibrator, forecasts.tolist()
        )
        times = alternate(ROUNDS, partial(seconds, together), partial(seconds, singly)) / 2048
        row(f"window {window:,}", micros(times, 0), f"{ratio(times, 1, 0):.2f}")


def decomposition(peer: Peer, data: Path) -> None:
    values = np.loadtxt(data / "rain-ensemble.csv", delimiter=",", skiprows=1)
    outcomes, members = values[:, 0], values[:, 1:]
    lists = {"members": members.tolist(), "outcomes": outcomes.tolist()}
    ours = partial(seconds, partial(verify.decompose, members, outcomes))
    times = alternate(ROUNDS, ours, lambda: peer.run("partial_order_fit", **lists)["seconds"])
    table("`verify.decompose`", "time", "faster than isodistrreg's partial-order fit")
    row("rain, 721 cases of 52 members", micros(times, 0), f"{ratio(times, 1, 0):.0f}")
