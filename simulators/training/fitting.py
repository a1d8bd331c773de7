"""Fitting the network to samples, with the steps by which it also learns online."""

import numpy as np

from simulators.generators.streams import Random
from streamuq._checks import Ints
from streamuq._jit import kernel
from streamuq.archive.pointers import at
from streamuq.methods.neural import network
from streamuq.methods.neural.knots import TRAINED_INPUTS
from streamuq.methods.neural.network import FIRST, HIDDEN, SECOND, WEIGHTS
from streamuq.methods.neural.vectors import WIDTH, Singles, load, store

_BATCH, _RATE, _WARM_UP, _STEPS_AT_ONCE = 256, 2e-3, 300, 1000
# Much decay keeps the network from learning quirks of the simulations, which real streams lack.
_DECAY, _AVERAGING = 0.22, 0.002


@kernel
def _take_steps(
    learning: Singles,
    samples: Singles,
    chosen: Ints,
    numbers: tuple[int, int],
    work: Singles,
    zeros: Singles,
) -> None:
    first, total = numbers
    for offset, batch in enumerate(chosen):
        for row, sample in enumerate(batch):
            source, into = at(samples, sample * network.SAMPLE), at(work, row * network.SAMPLE)
            for column in (0, WIDTH, 2 * WIDTH, network.SAMPLE - WIDTH):
                store(into, column, load(source, column))
        weights = at(learning, network.CURRENT)
        slopes = network.gradient(weights, _BATCH, TRAINED_INPUTS, at(work, 0))
        number = first + offset + 1.0
        rates = _RATE * min(number / _WARM_UP, 1 - number / total), _DECAY, _AVERAGING
        network.descend(at(learning, 0), slopes, at(zeros, 0), (TRAINED_INPUTS, number), rates)


def fitted(samples: Singles, steps: int, rng: Random) -> Singles:
    """The weights after so many steps. Inputs that no sample has keep weights of 0."""
    weights = (rng.normal(size=WEIGHTS) * (1.2 / HIDDEN) ** 0.5).astype(np.float32)
    weights[:SECOND] *= 0.05
    is_unused = np.ones(network.INPUTS, bool)
    is_unused[:TRAINED_INPUTS] = ~samples[:: 1 + len(samples) // 100_000, :TRAINED_INPUTS].any(
        axis=0
    )
    learning, zeros = np.zeros(network.LEARNING, np.float32), np.zeros(WEIGHTS, np.float32)
    learning[: network.MOMENTUM] = np.tile(weights, 2)
    work = np.empty(_BATCH * network.ROW_WORK + network.BATCH_WORK, np.float32)
    for first in range(0, steps, _STEPS_AT_ONCE):
        chosen = rng.integers(0, len(samples), (min(_STEPS_AT_ONCE, steps - first), _BATCH))
        _take_steps(learning, samples.ravel(), chosen, (first, steps), work, zeros)
    weights = learning[network.AVERAGE : network.CURRENT].copy()
    weights[FIRST:].reshape(-1, HIDDEN)[is_unused] = 0
    return weights
