"""Simulated pools, and the samples that `neural`'s own steps make of them."""

from collections import deque

import numpy as np

from simulators.generators.streams import Random
from simulators.training import series
from simulators.training.series import Shape
from streamuq.methods.neural import case, index, network
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural.cycles import DAY, YEAR
from streamuq.methods.neural.pool_model import PoolModel
from streamuq.methods.neural.sequence_kernel import AWAITED, OUTCOME, PAIR
from streamuq.methods.neural.sequences import Happenings, PoolRun
from streamuq.methods.neural.vectors import WIDTH, Singles

# A step in seconds, its two cycles in steps, and how often it is drawn for long and for short series.
_CALENDARS = (
    (3600.0, (24, 168), 0.42, 0.12),
    (1800.0, (48, 336), 0.04, 0.01),
    (DAY, (7, 365.25), 0.22, 0.22),
    (DAY, (1, 365.25), 0.2, 0.1),
    (7 * DAY, (52.18, 1), 0.02, 0.22),
    (YEAR / 12, (12, 1), 0.0, 0.22),
    (YEAR / 4, (4, 1), 0.0, 0.03),
    (60.0, (1, 1), 0.1, 0.08),
)
_WARM_UP, _KEPT = 30, 700


def _draw_shape(rng: Random) -> tuple[series.Family, float, Shape, int, int]:
    """A family, a step, a shape, the steps between runs, and the number of streams."""
    is_long = rng.random() < 0.5
    chances = np.array([each[2 if is_long else 3] for each in _CALENDARS])
    step, cycles, *_ = _CALENDARS[rng.choice(len(chances), p=chances / chances.sum())]
    families = series.informed, series.extrapolating, series.waves
    family = families[rng.choice(3, p=[0.85, 0.15, 0] if is_long else [0.33, 0.52, 0.15])]
    length = int(np.exp(rng.uniform(*np.log((300, 7000) if is_long else (12, 160)))))
    layout = rng.choice(3, p=[0.65, 0.12, 0.23] if is_long else [0.3, 0.5, 0.2])
    first = 1 + int(min(rng.choice([0, 0, 0, 0, 1, 2, 4, 12, 30, 48, 48, 200]), length // 12))
    if family is not series.informed:
        first = min(first, rng.choice([1, 1, 2, 4]))
    count = int(rng.choice([2, 3, 4, 6, 12]))
    if layout == 2:
        count = max(min(round(cycles[0]) if 2 < cycles[0] < 50 else count, length // 3), 2)
    leads = (first,) if layout == 0 else tuple(range(first, first + count))
    every = count if layout == 2 else 1
    length = min(length, 4000 // len(leads)) if layout == 1 else length
    rows = length * len(leads) // every
    streams = (
        int(min(np.exp(rng.uniform(0, 4.5)), 1 + 4000 / rows))
        if rng.random() < (0.25 if is_long else 0.8)
        else 1
    )
    return family, step, Shape(length + _WARM_UP, cycles, leads), every, streams


def _happenings(rng: Random) -> tuple[Happenings, np.ndarray, int]:  # type: ignore[type-arg]
    """A pool's events, its streams' bounds, and how many horizons each has."""
    family, step, shape, every, streams = _draw_shape(rng)
    draw, bounds = family(shape, rng)
    has_horizons, is_dated = (
        len(shape.leads) > 1 and (every == 1 or rng.random() < 0.6),
        rng.random() < 0.85,
    )
    variety, staggered, gaps = (
        rng.choice([0, 0.5, 1.5]),
        rng.random() < 0.3,
        rng.choice([0, 0, 0, 0, 0.02, 0.5]),
    )
    parts = []
    for stream in range(streams):
        outcomes, forecasts = draw()
        start = (
            _WARM_UP
            + staggered * int(rng.integers(0, shape.length - _WARM_UP) * 0.8) // every * every
        )
        issued, place = (
            each.ravel()
            for each in np.meshgrid(
                np.arange(start, shape.length, every), range(len(shape.leads)), indexing="ij"
            )
        )
        target = issued + np.array(shape.leads)[place]
        kept = np.append(rng.random(shape.length) >= gaps, False)[np.minimum(target, shape.length)]
        issued, place, target = issued[kept], place[kept], target[kept]
        unit = 1 if (outcomes % 1 == 0).all() or bounds[1] == 1 else rng.lognormal(0, variety)
        heads = np.full((len(target), case.COMBINED), np.nan)
        heads[:, case.STREAM], heads[:, case.HORIZON] = stream, (target - issued) * has_horizons
        heads[:, case.FORECAST], heads[:, case.OUTCOME] = (
            unit * forecasts[place, target],
            unit * outcomes[target],
        )
        heads[:, case.NUMBER] = heads[:, case.TICKET] = (
            (issued - start) // every if has_horizons else np.arange(len(target))
        )
        heads[:, case.TIME] = 1.5e9 + step * target if is_dated else np.nan
        parts.append(np.column_stack((heads, issued, target)))
    rows = np.vstack(parts)
    heads, issued, target = rows[:, :-2], rows[:, -2], rows[:, -1]
    order = np.lexsort(
        (np.tile(issued, 2), np.tile(heads[:, case.STREAM], 2), np.append(issued + 0.5, target))
    )
    pairs, kinds = order % max(len(rows), 1), np.where(order < len(rows), AWAITED, OUTCOME)
    nothing = np.zeros(len(order) + 1, np.int64), np.empty((0, case.GIVEN))
    events = Happenings(
        kinds, heads[pairs, case.STREAM].astype(np.int64), pairs, heads[pairs], *nothing
    )
    told = bounds if rng.random() < 0.5 else (-np.inf, np.inf)
    return events, np.tile(told, (streams, 1)), len(shape.leads)


def samples_of(seed: tuple[int, int]) -> Singles:
    """Some of one pool's samples, without the inputs that only a pool's own calendar explains."""
    rng = np.random.default_rng(seed)
    events, bounds, horizons = _happenings(rng)
    model = PoolModel(len(bounds) > 1 or rng.random() < 0.6)
    model.capacity = len(events.kinds)
    model.numbers[p.KNOB + 14] = 0
    run = PoolRun(model, bounds, np.full(len(bounds), horizons))
    deque(run.run(events, np.empty((len(events.kinds), 27))), maxlen=0)
    held = model.samples.reshape(-1, p.SAMPLE_FLOATS)[: int(model.numbers[p.SAMPLES])]
    chosen = held[rng.permutation(len(held))[:_KEPT], p.SAMPLE_HEAD :]
    samples = np.ascontiguousarray(chosen).view(np.float32)
    samples[:, WIDTH + index.YEAR_TERMS : 2 * WIDTH] = samples[
        :, 2 * WIDTH + index.PHASE_TERMS : 3 * WIDTH
    ] = 0
    return samples[samples[:, network.WEIGHT] > 0]
