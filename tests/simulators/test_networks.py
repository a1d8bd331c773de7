import math

import numpy as np
import pytest

from simulators.studies.networks.ensembles import study
from simulators.studies.networks.heads import (
    BernsteinHead,
    HistogramHead,
    NormalHead,
    squared_error,
)
from simulators.studies.networks.kernels import search
from simulators.studies.networks.perceptron import Perceptron
from simulators.studies.networks.scenario import draw
from simulators.studies.networks.tuning import Setting, tune
from streamuq.aggregate import KINDS
from streamuq.distributions import StepDistribution

HEADS = [NormalHead(), BernsteinHead(), HistogramHead(np.linspace(-2, 2, 50), edges=7)]


@pytest.mark.parametrize(
    ("loss", "size"),
    [(squared_error, 1), *((head.loss, head.size) for head in HEADS)],
    ids=["point", "normal", "bernstein", "histogram"],
)
def test_gradients_match_finite_differences(loss, size):
    rng = np.random.default_rng(0)
    x, y, *_ = draw(12, rng)
    network = Perceptron((5, 6, 4, size), rng)
    # Zero biases can leave a unit exactly on its kink.
    start = network.parameters + rng.normal(0, 0.1, len(network.parameters))

    def at(parameters):
        network.parameters[:] = parameters
        return loss(network(x), y)[0]

    slopes = [(at(start + step) - at(start - step)) / 2e-6 for step in 1e-6 * np.eye(len(start))]
    network.parameters[:] = start
    assert network.gradient(loss, x, y) == pytest.approx(slopes, abs=1e-6)


@pytest.mark.parametrize(("head", "factor", "error"), [(HEADS[0], 1, 1e-9), (HEADS[1], 2, 0.02)])
def test_losses_agree_with_the_crps_of_the_issued_distribution(head, factor, error):
    outputs = np.random.default_rng(0).normal(size=(1, head.size))
    (issued,) = head.distributions(outputs)
    loss, _ = head.loss(outputs, np.array([0.7]))
    assert factor * loss == pytest.approx(issued.crps(0.7), rel=error)


@pytest.mark.slow
def test_aggregates_beat_the_average_member_and_not_the_ideal():
    figures = study(0, known=1200, tested=200, members=3, epochs=25)
    ideal = figures["none", "ideal"]
    for name in ("normal", "Bernstein", "histogram"):
        member, pool, vincent = (figures[name, kind] for kind in ("average member", *KINDS[:2]))
        assert max(pool.crps, vincent.crps) < member.crps
        assert vincent.width == pytest.approx(member.width)
        assert 0.8 < vincent.coverage < 0.99
        for kind in KINDS:
            assert ideal.crps < figures[name, kind].crps < 1.3 * ideal.crps
        for kind in KINDS[2:]:
            assert figures[name, kind].crps != vincent.crps
    assert figures["normal", "linear-pool"].width > figures["normal", "vincent"].width


def test_tuning_passes_over_networks_that_have_not_learned():
    grid = [Setting(16, 1e-7), Setting(16, 0.01), Setting(1, 1e-7)]
    result = tune(draw(600, np.random.default_rng(0)), 1, grid)
    assert result.chosen == grid[1]
    name = "Smooth EasyUQ, validation kernel"
    assert result.log_scores["ideal"] < result.log_scores[name] < result.tried[grid[0]].log_score
    assert 0.8 < result.figures[name].coverage < 0.99


def test_the_search_finds_the_scale_of_the_errors():
    outcomes = np.random.default_rng(0).normal(0, 3, 100)
    kernel = search([StepDistribution.from_sample([0.0])] * 100, outcomes)
    assert kernel.df >= 10
    assert kernel.bandwidth == pytest.approx(3, rel=0.15)


def test_discrete_outcomes_fall_back_on_silvermans_rule():
    outcomes = np.arange(12.0) % 3
    kernel = search([StepDistribution.from_sample(outcomes)] * 12, outcomes)
    assert (kernel.bandwidth, kernel.df) == (None, math.inf)
