"""Streams that break plain calibration: errors that change, and short series of counts."""

from collections.abc import Callable

import numpy as np

from simulators.generators.streams import Floats, Pairs, Random

# A stream's name, the time, the issue time, the forecast and the outcome.
Row = tuple[str, int, int, float, float]
_CHANGES: dict[str, Callable[[Floats, Floats, Random], Floats]] = {
    "one shift": lambda t, e, rng: e + 4 * (t > len(t) / 2),
    "repeated shifts": lambda t, e, rng: e + rng.normal(0, 2, len(t))[t.astype(int) // 2000],
    "trend": lambda t, e, rng: e + t / 400,
    "growing spread": lambda t, e, rng: e * np.exp(t / 5000),
    "bursts of variance": lambda t, e, rng: e * np.where(t % 2000 > 1750, 3, 1),
}
CHANGES = tuple(_CHANGES)


def changing(kind: str, n: int, rng: Random) -> Pairs:
    """Unit errors, changed in one of the ways in `CHANGES`."""
    steps = np.arange(float(n))
    x = 10 + 3 * np.sin(steps / 50) + rng.normal(size=n)
    return x, x + _CHANGES[kind](steps, rng.normal(size=n), rng)


def seasonal(n: int, period: int, rng: Random) -> Pairs:
    """Errors whose mean and spread go by the place in a cycle."""
    x, phases = rng.normal(50, 5, n), np.arange(n) % period
    return x, x + rng.normal(
        rng.normal(0, 1.5, period)[phases], rng.uniform(0.5, 2, period)[phases]
    )


def epidemics(rng: Random, streams: int = 40, weeks: int = 52) -> list[Row]:
    """Weekly counts of very different sizes, with two waves and many zeros between them.

    Each week, the last weeks' growth is carried on for up to four weeks.
    """
    rows, week = [], np.arange(weeks + 4)
    for stream in range(streams):
        waves = [
            rng.lognormal(0, 0.5)
            * np.exp(-(((week - rng.normal(peak, 5)) / rng.uniform(3, 6)) ** 2))
            for peak in (14, 40)
        ]
        mean = rng.lognormal(2.5, 1.5) * (0.01 + waves[0] + waves[1])
        y = rng.negative_binomial(10, 10 / (10 + mean)).astype(float)
        for now in range(2, weeks):
            growth = np.clip((y[now] + y[now - 1] + 1) / (y[now - 1] + y[now - 2] + 1), 0.6, 1.5)
            for ahead in range(1, 5):
                forecast = round((2 * y[now] + y[now - 1]) / 3 * growth ** min(ahead, 2), 1)
                rows.append((f"place{stream}", now + ahead, now, float(forecast), y[now + ahead]))
    return rows
