import numpy as np
import pytest

from simulators.generators import streams


@pytest.mark.parametrize("name", streams.GENERATORS)
def test_generators_are_seeded(name):
    first, second = (streams.GENERATORS[name](50, np.random.default_rng(1)) for _ in range(2))
    assert np.shape(first) == (2, 50)
    assert np.array_equal(first, second)


def test_generators_have_the_traits_that_they_are_named_for(rng):
    def errors(generator):
        x, y = generator(20_000, rng)
        return y - x

    assert np.mean(streams.zero_inflated(20_000, rng)[1] == 0) == pytest.approx(0.8, abs=0.02)
    series = errors(streams.autocorrelated)
    assert np.corrcoef(series[1:], series[:-1])[0, 1] == pytest.approx(0.8, abs=0.02)
    for generator, means in (
        (streams.abrupt_drift, [0, 0, 2, 2]),
        (streams.slow_drift, [0, 0, 0.75, 2.25]),
    ):
        assert errors(generator).reshape(4, -1).mean(axis=1) == pytest.approx(means, abs=0.06)
