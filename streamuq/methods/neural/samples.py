"""The pairs that a pool remembers, and the steps by which its network learns from them."""

import numpy as np

from streamuq._checks import Floats
from streamuq._jit import step, subroutine
from streamuq.archive.pointers import at
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import network
from streamuq.methods.neural import pool_layout as p
from streamuq.methods.neural.basis import ratio
from streamuq.methods.neural.knots import inputs_used, write_inputs
from streamuq.methods.neural.pool_layout import PoolArrays
from streamuq.methods.neural.vectors import Singles, as_singles

# The network takes a step for every so many samples. After many, it joins two steps into one.
EVERY, _MANY = 16, 8192
# Of the pairs of one step, so many become samples. More would crowd out all earlier steps.
_MOST_AT_ONCE = 1024.0
# An outcome that lies further from its centre, in scales, is left out.
_FARTHEST = 200.0
# The rate of learning, which it reaches after so many samples. It is lower where many pairs say
# the same, since the network would learn each step by heart.
_RATE, _WARM_UP = 1e-3, 1500
# The pull back to the trained weights, and the rate of the running mean that predicts.
_PULL, _AVERAGING = 2.0, 0.05


@step
def _below(number: int, salt: int, limit: int) -> int:
    """A number under `limit` that looks drawn at random."""
    mixed = (number * 1_000_003 + salt) & 0x7FFF_FFFF
    for _ in range(3):
        mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B_3C6D + 0x1B87_3593) & 0x7FFF_FFFF
    return (mixed * limit) >> 31


@step
def place_of_sample(number: int, capacity: int) -> int:
    """The row of the sample with this number. Once all are taken it replaces one at random."""
    return number if number < capacity else _below(number, 977, capacity)


@step
def set_outcome(sample: Floats, outcome: float) -> None:
    """Set a sample's target and weight from its outcome.

    A retracted sample, whose outcome is NaN, keeps its row and has no weight.
    """
    singles = as_singles(at(sample, p.SAMPLE_HEAD))
    target = ratio(outcome - sample[p.SAMPLE_CENTRE], sample[p.SAMPLE_SCALE], _FARTHEST)
    singles[network.TARGET] = target
    singles[network.WEIGHT] = outcome == outcome and abs(target) < _FARTHEST


@step
def write_sample(pool: PoolArrays, basis: Floats, rows: Floats, count: int, sample: Floats) -> None:
    singles, centre, scale = as_singles(at(sample, p.SAMPLE_HEAD)), basis[b.CENTRE], basis[b.SCALE]
    sample[p.SAMPLE_STREAM], sample[p.SAMPLE_HORIZON] = basis[b.STREAM], basis[b.HORIZON]
    sample[p.SAMPLE_TICKET], sample[p.SAMPLE_CENTRE], sample[p.SAMPLE_SCALE] = (
        basis[b.TICKET],
        centre,
        scale,
    )
    write_inputs(pool, basis, rows, count, singles)
    singles[network.FLOOR] = ratio(basis[b.FLOOR] - centre, scale, 1e6)
    singles[network.CEILING] = ratio(basis[b.CEILING] - centre, scale, 1e6)
    set_outcome(sample, basis[b.OUTCOME])


@step
def _copy(source: Singles, into: Singles, count: int) -> None:
    for index in range(count):
        into[index] = source[index]


@subroutine
def _train(pool: PoolArrays, joined: int) -> None:
    """Take so many `joined` steps as one, on a batch of remembered samples."""
    numbers, learning = pool.numbers, pool.learning
    if not numbers[p.STEPS]:
        _copy(pool.trained, at(learning, network.AVERAGE), network.WEIGHTS)
        _copy(pool.trained, at(learning, network.CURRENT), network.WEIGHTS)
    numbers[p.STEPS] += 1
    taken, used = int(numbers[p.SAMPLES]), inputs_used(pool)
    work = np.empty(p.BATCH * network.ROW_WORK + network.BATCH_WORK, np.float32)
    for row in range(p.BATCH):
        chosen = _below(int(numbers[p.STEPS]), row, min(taken, pool.capacity))
        sample = as_singles(at(pool.samples, chosen * p.SAMPLE_FLOATS + p.SAMPLE_HEAD))
        _copy(sample, at(work, row * network.SAMPLE), network.SAMPLE)
    slopes = network.gradient(at(learning, network.CURRENT), p.BATCH, used, at(work, 0))
    rate = joined * _RATE * min(taken / _WARM_UP, 1.0) / p.alike_in_a_step(numbers) ** 0.55
    rates = rate, _PULL, _AVERAGING
    network.descend(learning, slopes, pool.trained, (used, numbers[p.STEPS]), rates)
    # Keeps `work` alive until here.
    work[0] = 0.0


@step
def offer(pool: PoolArrays, basis: Floats, rows: Floats, count: int, per_step: float) -> None:
    """Remember a pair if it is its turn, and train the network if that is due."""
    numbers = pool.numbers
    numbers[p.CREDIT] += min(_MOST_AT_ONCE / per_step, 1.0)
    if numbers[p.CREDIT] < 1:
        return
    numbers[p.CREDIT] -= 1
    taken = int(numbers[p.SAMPLES])
    write_sample(
        pool,
        basis,
        rows,
        count,
        at(pool.samples, place_of_sample(taken, pool.capacity) * p.SAMPLE_FLOATS),
    )
    numbers[p.SAMPLES] += 1
    joined = 1 if taken < _MANY else 2
    if taken + 1 >= p.BATCH and not (taken + 1) % (joined * EVERY) and not numbers[p.IS_FROZEN]:
        _train(pool, joined)
