"""Simulated outcomes with their forecasts, from several families whose every trait is drawn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from simulators.generators.streams import Floats, Random


class Shape(NamedTuple):
    """How long a series is, its two cycles in steps (1 is none), and its forecasts' leads."""

    length: int
    cycles: tuple[float, float]
    leads: tuple[int, ...]


class Series(NamedTuple):
    outcomes: Floats
    # For each lead, the forecast of each outcome.
    forecasts: Floats


# A family draws the traits of a pool, and returns what draws each of its series.
Family = Callable[[Shape, Random], tuple[Callable[[], Series], tuple[float, float]]]
_FREE, _POSITIVE = (-np.inf, np.inf), (0.0, np.inf)
# Kinds of quantity; and their chances, and those if a day has many steps.
_ANOMALY, _LEVEL, _SKEWED, _RAIN, _WIND, _COUNT, _SUN, _EVENT = range(8)
_KINDS = 0.2, 0.23, 0.16, 0.16, 0.08, 0.11, 0.03, 0.03
_DENSE_KINDS = 0.17, 0.23, 0.14, 0.06, 0.25, 0.05, 0.09, 0.01


def _is_dense(shape: Shape) -> bool:
    """Whether a day has many steps."""
    return shape.cycles[0] >= 24 and shape.cycles[1] > 1


def _sometimes(rng: Random, chance: float, most: float) -> float:
    return rng.uniform(0, most) * (rng.random() < chance)


def _lasting(noise: Floats, memory: float) -> Floats:
    """An autoregression with the noise's variance, which starts as it goes on."""
    gain = (1 - memory * memory) ** 0.5
    start = [noise[0] * (1 - gain)]
    return np.asarray(lfilter([gain], [1, -memory], noise, zi=start)[0])


def _drift(rng: Random, n: int, shortest: float = 8, longest: float = 1000) -> Floats:
    return _lasting(rng.normal(size=n), 1 - np.exp(-rng.uniform(np.log(shortest), np.log(longest))))


def _wave(rng: Random, n: int, period: float) -> Floats:
    """A pattern of about unit size that repeats."""
    if period < 2:
        return np.zeros(n)
    orders = np.arange(1, min(period / 2, 5) + 0.01)[:, None]
    angles = 2 * np.pi * (orders * np.arange(n) / period + rng.random(orders.shape))
    return np.asarray((rng.normal(size=orders.shape) / orders * np.sin(angles)).sum(axis=0))


def _noise(rng: Random, n: int) -> Callable[[], Floats]:
    """Shocks that may be skewed, heavy-tailed, and partly the same in all of a pool's series."""
    degrees = rng.choice([2.5, 3.5, 5, 8, 15, 100, 100])
    skew, glitches = _sometimes(rng, 0.4, 0.6) * rng.choice([-1, 1, 1]), _sometimes(rng, 0.15, 0.01)
    share, common = _sometimes(rng, 0.5, 0.7), rng.standard_t(degrees, n)

    def draw() -> Floats:
        values = (1 - share) ** 0.5 * rng.standard_t(degrees, n) + share**0.5 * common
        values += skew * (np.abs(values) - 0.85)
        is_glitch = rng.random(n) < glitches
        return np.asarray(values * np.where(is_glitch, np.exp(rng.uniform(1, 4, n)), 1))

    return draw


def _counts(rng: Random) -> Callable[[Floats], Floats]:
    """Counts with given means. They may vary more than Poisson's, and come in rare lumps."""
    spread, lumpiness = rng.choice([0.7, 2, 8, 100, 100]), _sometimes(rng, 0.35, 1)

    def draw(means: Floats) -> Floats:
        chances = 1 / (1 + 4 * lumpiness * (means.mean() / means) ** (lumpiness / 2))
        sizes = rng.poisson(means / chances * rng.gamma(spread, 1 / spread, len(means)))
        return np.asarray(sizes * 1.0 * (rng.random(len(means)) < chances))

    return draw


def _jumps(rng: Random, n: int) -> Floats:
    return np.cumsum(rng.normal(size=n) * (rng.random(n) < 0.003))


def _signal(rng: Random, shape: Shape) -> Floats:
    n, (first, second) = shape.length, shape.cycles
    signal = _lasting(rng.normal(size=n), rng.choice([0, 0.4, 0.8, 0.95, 0.99, 0.998]))
    signal += _sometimes(rng, 0.75, 2.5) * _wave(rng, n, first)
    signal += _sometimes(rng, 0.5, 1.2) * _wave(rng, n, second)
    signal += _sometimes(rng, 0.25, 3) * rng.normal() * np.arange(n) / n
    return np.asarray((signal - signal.mean()) / signal.std())


def _errors(rng: Random, shape: Shape, flaws: float, tied: float) -> Callable[[Floats], Floats]:
    """A forecaster's errors: their memory, their biases, and how their size moves.

    `flaws` multiplies the biases, and `tied` the level's effect on the size.
    """
    n, (first, second), noise = shape.length, shape.cycles, _noise(rng, shape.length)
    memory = rng.choice(
        [0.3, 0.7, 0.85, 0.93, 0.98] if _is_dense(shape) else [0, 0, 0, 0.15, 0.35, 0.6, 0.9]
    )
    echo = _sometimes(rng, 0.5, 0.5) * (first % 1 == 0 and first > 1)
    slow, fast, by_phase = (_sometimes(rng, 0.65, most) for most in (0.8, 0.4, 0.4))
    by_level, by_extremes = (
        _sometimes(rng, 0.5, 0.5) * rng.choice([-1, 1, 1]) * tied,
        _sometimes(rng, 0.3, 0.35) * tied,
    )
    wandering, bias, daily, weekly = (
        flaws * _sometimes(rng, 0.5, most) for most in (0.6, 0.6, 0.7, 0.35)
    )
    jumps, clustering = _sometimes(rng, 0.12, 2), _sometimes(rng, 0.4, 0.3)
    regimes, bias = _sometimes(rng, 0.15, 0.8), bias * rng.choice([1, 30], p=[0.94, 0.06])

    def draw(signal: Floats) -> Floats:
        shocks = noise()
        size = (
            slow * _drift(rng, n, 20)
            + fast * _drift(rng, n, 2, 12)
            + by_phase * _wave(rng, n, first)
        )
        size += by_level * signal + by_extremes * np.abs(signal) + regimes * _jumps(rng, n)
        size += clustering * _lasting(np.append(0, np.minimum(np.abs(shocks[:-1]), 5) - 0.9), 0.8)
        errors = _lasting(shocks * np.exp(size.clip(-4, 4)), memory * rng.uniform(0.9, 1))
        if echo:
            errors = lfilter([1], np.r_[1, np.zeros(int(first) - 1), -echo], errors)
        errors += wandering * _drift(rng, n) + bias * rng.normal() + weekly * _wave(rng, n, second)
        errors += daily * _wave(rng, n, first) * (1 + _sometimes(rng, 0.5, 1) * _drift(rng, n, 200))
        return np.asarray(errors + jumps * _jumps(rng, n))

    return draw


def _transform(
    rng: Random, shape: Shape, kind: int
) -> tuple[Callable[[Floats, bool], Floats], tuple[float, float]]:
    """From standard values to those of a quantity. The flag says whether they are outcomes."""

    steepness, cut, power = rng.uniform(0.1, 0.9), rng.uniform(-1, 0.7), rng.uniform(1, 2)
    lift, rate = 3 + 10 ** rng.uniform(-0.5, 2), 10 ** rng.uniform(-1, 1.5)
    counts = _counts(rng)
    sun = np.sin(np.pi * (np.arange(shape.length) / shape.cycles[0] % 1)) ** 2 + 0.02
    if kind == _SUN and shape.cycles[0] < 7:
        kind = _WIND

    def transformed(values: Floats, is_outcome: bool) -> Floats:
        grown = np.exp(np.minimum(steepness * values, 6))
        if kind == _RAIN:
            return np.asarray(np.maximum(values - cut + 0.15 * (not is_outcome), 0) ** power)
        if kind == _WIND:
            share = 1 / (1 + np.exp((cut + 0.5 - (0.4 + power) * values).clip(-30, 30)))
            return np.asarray(((1.04 + 0.04 * cut) * share - 0.02).clip(0, 1))
        if kind == _COUNT:
            return np.asarray(counts(rate * grown) if is_outcome else rate * grown)
        if kind == _EVENT:
            chances = 1 / (1 + np.exp((2 * cut + 1 - power * values).clip(-30, 30)))
            return np.asarray(1.0 * (rng.random(len(values)) < chances) if is_outcome else chances)
        if kind == _SUN:
            return np.asarray(sun / (1 + np.exp((-1 - 2 * power * values).clip(-30, 30))))
        return values if kind == _ANOMALY else values + lift if kind == _LEVEL else grown

    return transformed, _FREE if kind < _SKEWED else (0.0, 1.0) if kind in (
        _WIND,
        _EVENT,
    ) else _POSITIVE


def informed(shape: Shape, rng: Random) -> tuple[Callable[[], Series], tuple[float, float]]:
    """Forecasts that know much of the future, as those of weather, load and prices do."""
    kind = int(rng.choice(8, p=_DENSE_KINDS if _is_dense(shape) else _KINDS))
    # Many forecasters are fitted to the very stream, and leave little bias.
    flaws = rng.choice([0.15, 1.0], p=[0.4, 0.6])
    # A transform ties the errors' size to the level already.
    errors = _errors(rng, shape, flaws, 1.0 if kind < _SKEWED else 0.4)
    transformed, bounds = _transform(rng, shape, kind)
    usual, growth = (
        10 ** rng.uniform(-1.4 if kind < _RAIN else -0.8, 0.05),
        _sometimes(rng, 0.8, 0.5),
    )
    tilt, jitter = flaws * _sometimes(rng, 0.5, 0.5), flaws * _sometimes(rng, 0.4, 0.7)

    def draw() -> Series:
        signal, size = _signal(rng, shape), usual * rng.lognormal(0, 0.25)
        known = signal + size * (
            tilt * rng.normal() * signal + jitter * rng.normal(size=len(signal))
        )
        forecasts, before = [], 1.0
        for lead in shape.leads:
            more = ((lead / shape.leads[0]) ** (2 * growth) - before) ** 0.5
            known = known + size * more * _lasting(rng.normal(size=len(signal)), 0.5)
            before += more * more
            forecasts.append(transformed(known, False))
        return Series(transformed(signal + size * errors(signal), True), np.array(forecasts))

    return draw, bounds


def _shifted(values: Floats, steps: int) -> Floats:
    return np.append(np.full(steps, values[0]), values[:-steps])[: len(values)]


def _smoothed(values: Floats, rate: float) -> Floats:
    return np.asarray(
        lfilter([rate], [1, rate - 1], values, zi=[values[:4].mean() * (1 - rate)])[0]
    )


def _extrapolated(
    rng: Random, shape: Shape, outcomes: Floats, rate: float, traits: tuple[float, bool]
) -> Floats:
    """Exponential smoothing's forecasts, with a share of the trend, and perhaps with seasons."""
    (follows, is_seasonal), period = traits, round(shape.cycles[0])
    season = np.zeros(len(outcomes))
    if is_seasonal and period > 1:
        share, lag = rng.uniform(0.15, 0.6), np.zeros(period - 1)
        season = lfilter(
            np.r_[0, lag, share],
            np.r_[1, lag, share - 1],
            outcomes - _smoothed(outcomes, 1 / period),
        )
    level = _smoothed(outcomes - season, rate)
    trend = follows * _smoothed(np.diff(level, prepend=level[0]), rng.uniform(0.03, 0.4))
    return np.array([_shifted(level + trend * lead**0.85, lead) + season for lead in shape.leads])


def extrapolating(shape: Shape, rng: Random) -> tuple[Callable[[], Series], tuple[float, float]]:
    """Sales and economic series, forecast from their own past."""
    n, kind = shape.length, rng.choice([_SKEWED, _LEVEL, _COUNT], p=[0.45, 0.3, 0.25])
    shocks, noise, counts = _noise(rng, n), _noise(rng, n), _counts(rng)
    traits, is_tuned = (_sometimes(rng, 0.35, 1), rng.random() < 0.55), rng.random() < 0.65
    usual_walk, usual_rate = rng.uniform(-1.5, 0.7), 10 ** rng.uniform(-0.8, 1.3)
    seasons, bursts = _sometimes(rng, 0.7, 2), _sometimes(rng, 0.3, 0.1)

    def draw() -> Series:
        walk = 10 ** (usual_walk + rng.normal(0, 0.5))
        slope = rng.normal() * _sometimes(rng, 0.6, 0.6) + _sometimes(rng, 0.4, 0.6) * _drift(
            rng, n, 4, 80
        )
        values = walk * lfilter([1], [1, -rng.choice([0.9, 0.98, 0.998])], shocks() + slope)
        values += noise() * np.exp(_sometimes(rng, 0.4, 0.5) * _drift(rng, n, 5, 200))
        values += rng.uniform(0, seasons) * (1 + walk) * _wave(rng, n, shape.cycles[0])
        values += rng.uniform(0, seasons / 3) * _wave(rng, n, shape.cycles[1])
        values += rng.exponential(4, n) * (rng.random(n) < bursts)
        values = ((values - values.mean()) / values.std()).clip(-8, 8)
        grown = np.exp(10 ** rng.uniform(-1.3, -0.1) * values)
        outcomes = grown if kind == _SKEWED else values + rng.uniform(0, 20)
        if kind == _COUNT:
            outcomes = counts(usual_rate * rng.lognormal(0, 0.8) * grown)
        best = min(max(walk / (0.6 + walk), 0.04), 1.0) * (0.5 if kind == _COUNT else 1)
        rate = (
            min(best * rng.lognormal(0, 0.3), 1) if is_tuned else rng.choice([0.05, 0.15, 0.4, 1])
        )
        forecasts = _extrapolated(rng, shape, outcomes, rate, traits)
        return Series(
            outcomes, forecasts if kind == _LEVEL else forecasts.clip(0.02 * outcomes.mean())
        )

    return draw, _FREE if kind == _LEVEL else _POSITIVE


def _peaks(rng: Random, n: int) -> Callable[[], Floats]:
    """The logarithms of smooth waves, which peak at about the same steps in all series."""
    gap, width, quiet = rng.uniform(18, 60), rng.uniform(2.5, 8), 10 ** rng.uniform(-2, -0.7)
    peaks = np.cumsum(rng.gamma(6, gap / 6, int(n / gap) + 3)) - gap / 2
    heights = rng.lognormal(0, 0.6, len(peaks))

    def draw() -> Floats:
        distances = (np.arange(n) - (peaks + rng.normal(0, width / 3, len(peaks)))[:, None]) / width
        shares = np.exp(-(np.abs(np.where(distances > 0, distances / 1.4, distances)) ** 1.6))
        own = heights * rng.lognormal(0, 0.3, len(peaks))
        return np.asarray(np.log(quiet + (own[:, None] * shares).sum(axis=0)))

    return draw


def _surges(rng: Random, n: int) -> Callable[[], Floats]:
    """The logarithms of levels whose growth lasts, turns without warning, and is partly shared."""
    memory, size, share = rng.uniform(0.5, 0.9), rng.uniform(0.08, 0.3), rng.uniform(0.3, 0.85)
    common, pull = rng.standard_t(6, n), rng.uniform(0.93, 0.99)

    def draw() -> Floats:
        shocks = share**0.5 * common + (1 - share) ** 0.5 * rng.standard_t(6, n)
        return np.asarray(lfilter([size], [1, -pull], _lasting(shocks, memory)).clip(-6, 6) - 1)

    return draw


def waves(shape: Shape, rng: Random) -> tuple[Callable[[], Series], tuple[float, float]]:
    """Counts that surge and fade together. Forecasts lag, so their errors reverse after a peak."""
    n, spread = shape.length, rng.choice([10, 40, 200])
    logarithms = (_peaks if rng.random() < 0.25 else _surges)(rng, n)
    foresight, follows = _sometimes(rng, 0.7, 0.5), rng.uniform(0, 0.9)
    common = _sometimes(rng, 0.7, 0.2) * _drift(rng, n, 1.2, 6)

    def draw() -> Series:
        mean = rng.lognormal(4.5, 1.3) * np.exp(logarithms() + common + 0.08 * _drift(rng, n, 2, 8))
        outcomes = rng.negative_binomial(spread, spread / (spread + mean)) * 1.0
        level = _smoothed(np.log1p(outcomes), 0.8)
        trend = follows * _smoothed(np.diff(level, prepend=level[0]), 0.5)
        lagging = np.array([_shifted(level + trend * min(k, 6) ** 0.7, k) for k in shape.leads])
        return Series(outcomes, np.expm1(lagging + foresight * (np.log1p(mean) - lagging)).clip(0))

    return draw, _POSITIVE
