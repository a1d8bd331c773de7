"""Simulated pools, and the samples that `neural`'s own steps make of them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from simulators.generators.streams import Floats, Random
from simulators.training import series
from simulators.training.series import Series, Shape
from streamuq.distributions.tailed_steps import ROW
from streamuq.methods.neural import basis, index, network
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural.cycles import DAY, YEAR
from streamuq.methods.neural.pool_model import PoolModel
from streamuq.methods.neural.sequence_kernel import AWAITED, OUTCOME
from streamuq.methods.neural.sequences import PoolEvents, PoolRun
from streamuq.methods.neural.vectors import WIDTH, Singles

# A step in seconds, its two cycles in steps, and its chances for long and for short series.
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
# Each step has one forecast, or one for each of several leads; or each run covers the steps until
# the next, with errors that grow along it or that do not.
_ONE_LEAD, _MANY_LEADS, _RUNS, _LONG_RUNS = range(4)
# The steps that forecasters see before the first forecast; and about the most rows of a pool.
_WARM_UP, _ROWS = 30, 4000
# More samples of one pool would say little that is new.
MOST_SAMPLES = 300


class _Plan(NamedTuple):
    """How a pool's forecasts are made and issued."""

    family: series.Family
    shape: Shape
    streams: int
    # The steps from one run to the next.
    every: int
    has_horizons: bool
    # The length of a step, or NaN if there are no times.
    seconds: float


class _Collector(PoolModel):
    """A pool that keeps every sample, and whose network does not learn."""

    def __init__(self, is_shared: bool) -> None:
        super().__init__(is_shared)
        self.numbers[p.IS_FROZEN] = 1.0

    @property
    def capacity(self) -> int:
        return 2**30


def _draw_plan(rng: Random) -> _Plan:
    is_long = rng.random() < 0.5
    chances = np.array([each[2 if is_long else 3] for each in _CALENDARS])
    seconds, cycles, *_ = _CALENDARS[rng.choice(len(chances), p=chances / chances.sum())]
    families = series.informed, series.extrapolating, series.waves
    family = families[rng.choice(3, p=[0.85, 0.15, 0] if is_long else [0.3, 0.5, 0.2])]
    length = int(np.exp(rng.uniform(*np.log((300, 6000) if is_long else (12, 160)))))
    layout = rng.choice(4, p=[0.5, 0.09, 0.17, 0.24] if is_long else [0.3, 0.5, 0.2, 0])
    first = 1 + int(min(rng.choice([0, 0, 0, 0, 1, 2, 4, 12, 30, 48, 48, 250]), length // 12))
    if family is not series.informed:
        first, layout = min(first, rng.choice([1, 1, 2, 4])), min(layout, _RUNS)
    leads, every = int(rng.choice([2, 3, 4, 6, 12])), 1
    if layout == _ONE_LEAD:
        leads = 1
    elif layout == _MANY_LEADS:
        length = min(length, _ROWS // leads)
    elif layout == _RUNS:
        leads = every = max(min(round(cycles[0]) if 2 < cycles[0] < 50 else leads, length // 3), 2)
    else:
        leads, every = 1, length // int(rng.integers(2, 9))
    rows = length * max(leads // every, 1)
    most_rows = 3 * _ROWS if layout == _LONG_RUNS else _ROWS
    is_pooled = rng.random() < (0.5 if layout == _LONG_RUNS else 0.25 if is_long else 0.8)
    return _Plan(
        family,
        Shape(length + _WARM_UP, cycles, tuple(range(first, first + leads))),
        int(min(np.exp(rng.uniform(0, 4.5)), 1 + most_rows / rows)) if is_pooled else 1,
        every,
        layout == _MANY_LEADS or (layout == _RUNS and rng.random() < 0.6),
        seconds if rng.random() < 0.85 else np.nan,
    )


def _rows_of(plan: _Plan, drawn: Series, start: int, is_kept: Floats) -> Floats:
    """A stream's forecasts from step `start` on: a basis's head, its issue and its target."""
    leads = np.array(plan.shape.leads)
    within = np.arange(max(len(leads), plan.every))
    issued = np.arange(start, plan.shape.length, plan.every).repeat(len(within))
    within = np.resize(within, len(issued))
    target = issued + leads[0] + within
    kept = np.append(is_kept, 0)[np.minimum(target, plan.shape.length)] > 0
    issued, within, target = issued[kept], within[kept], target[kept]
    heads = np.full((len(target), basis.COMBINED), np.nan)
    heads[:, basis.HORIZON] = (target - issued) * plan.has_horizons
    heads[:, basis.FORECAST] = drawn.forecasts[np.minimum(within, len(leads) - 1), target]
    heads[:, basis.OUTCOME], heads[:, basis.TIME] = drawn.outcomes[target], plan.seconds * target
    numbers = (issued - start) // plan.every if plan.has_horizons else np.arange(len(target))
    heads[:, basis.NUMBER] = heads[:, basis.TICKET] = numbers
    return np.column_stack((heads, issued, target))


def _in_order(rows: Floats) -> PoolEvents:
    """An outcome is known to the forecasts that are issued at its step or later."""
    heads, issued, target = rows[:, :-2], rows[:, -2], rows[:, -1]
    streams = heads[:, basis.STREAM].astype(np.int64)
    order = np.lexsort((np.tile(issued, 2), np.tile(streams, 2), np.append(issued + 0.5, target)))
    pairs, kinds = order % max(len(rows), 1), np.where(order < len(rows), AWAITED, OUTCOME)
    nothing = np.zeros(len(order) + 1, np.int64), np.empty((0, basis.GIVEN))
    return PoolEvents(kinds, streams[pairs], pairs, heads[pairs], *nothing)


def simulated_pool(rng: Random) -> tuple[PoolEvents, Floats, int]:
    """A pool's events, its streams' bounds, and the most horizons that a stream has."""
    plan = _draw_plan(rng)
    draw, bounds = plan.family(plan.shape, rng)
    variety, is_staggered = rng.choice([0, 0.5, 1.5]), rng.random() < 0.3
    gaps, length = rng.choice([0, 0, 0, 0, 0.02, 0.5]), plan.shape.length
    parts = []
    for stream in range(plan.streams):
        drawn, late = draw(), int(rng.integers(0, length - _WARM_UP) * 0.8) * is_staggered
        start = _WARM_UP + late // plan.every * plan.every
        rows = _rows_of(plan, drawn, start, 1.0 * (rng.random(length) >= gaps))
        if (drawn.outcomes % 1).any() and bounds[1] != 1:
            rows[:, [basis.FORECAST, basis.OUTCOME]] *= rng.lognormal(0, variety)
        rows[:, basis.STREAM] = stream
        parts.append(rows)
    told = bounds if rng.random() < 0.5 else (-np.inf, np.inf)
    return _in_order(np.vstack(parts)), np.tile(told, (plan.streams, 1)), len(plan.shape.leads)


def samples_of(seed: tuple[int, int]) -> Singles:
    """Some of one pool's samples, without the inputs that only a pool's own calendar explains."""
    rng = np.random.default_rng(seed)
    events, bounds, horizons = simulated_pool(rng)
    model = _Collector(len(bounds) > 1 or rng.random() < 0.6)
    run = PoolRun(model, bounds, np.full(len(bounds), horizons))
    deque(run.run(events, np.empty((len(events.kinds), ROW))), maxlen=0)
    held = model.samples.reshape(-1, p.SAMPLE_FLOATS)[: int(model.numbers[p.SAMPLES])]
    # A stream's loss is mostly made where its errors are large, so those pairs are chosen first.
    streams, scales = held[:, p.SAMPLE_STREAM].astype(np.int64), held[:, p.SAMPLE_SCALE]
    usual = np.bincount(streams, scales)[streams] / np.bincount(streams)[streams]
    order = (rng.exponential(size=len(held)) * np.sqrt(usual / scales)).argsort()
    samples = np.ascontiguousarray(held[order[:MOST_SAMPLES], p.SAMPLE_HEAD :]).view(np.float32)
    samples[:, 2 * WIDTH + index.PHASE_TERMS : 3 * WIDTH] = 0
    return np.asarray(samples[samples[:, network.WEIGHT] > 0])
