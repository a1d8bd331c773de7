import pickle

import msgpack
import numpy as np
import pytest
from scipy import stats

from simulators.generators import streams
from streamuq import Calibrator
from streamuq.archive.in_sample import Atoms
from streamuq.calibration.options import Options
from streamuq.distributions import StepDistribution
from streamuq.distributions.smoothed import atoms_of
from streamuq.methods import registry
from streamuq.methods.base import Fit, Method
from streamuq.methods.kernel_search import Kernel, search
from streamuq.methods.residual import Residual


def one_fit_score(sample, bandwidth, df):
    distances = sample[:, None] - sample
    others = distances != 0
    heights = stats.t.pdf(distances, df, scale=bandwidth) * others
    return -np.log(heights.sum(axis=1) / others.sum(axis=1) + 1e-300).mean()


@pytest.mark.parametrize("tails", [2, 50])
def test_the_search_finds_the_best_one_fit_score(tails, rng):
    sample = rng.standard_t(tails, 80).round(2)
    fitted = StepDistribution.from_sample(sample)
    best = min(
        one_fit_score(sample, bandwidth, df)
        for bandwidth in np.geomspace(0.05, 3, 40)
        for df in (2, 3, 4, 5, 10, 20, np.inf)
    )
    assert (
        one_fit_score(sample, *search(Atoms.joined([atoms_of(fitted)] * 80), sample)) < best + 1e-3
    )


def test_nearly_discrete_outcomes_fall_back_to_silverman(rng):
    sample = rng.normal(rng.integers(0, 4, 200), 1e-6)
    fitted = StepDistribution.from_sample(sample)
    assert search(Atoms.joined([atoms_of(fitted)] * 200), sample) == Kernel(None, np.inf)


@pytest.mark.parametrize("slope", [None, 0.7])
@pytest.mark.parametrize("size", [1, 2, 17, 300, 2500])
@pytest.mark.parametrize("shape", [streams.gamma, streams.zero_inflated, streams.trending])
def test_one_sweep_gives_the_in_sample_fits(shape, size, slope, rng):
    model = registry.build(Options(size, "easyuq", slope=slope))
    model.window.extend(*shape(size, rng), np.zeros(size))
    chosen = rng.choice(size, min(size, 20), replace=False)
    swept, singly = model.in_sample(chosen), Method.in_sample(model, chosen)
    for owner in range(len(chosen)):
        cdfs = []
        for owners, points, masses in (swept, singly):
            own = owners == owner
            cdfs.append((points[own] <= singly.points[singly.owners == owner, None]) @ masses[own])
        np.testing.assert_allclose(*cdfs, atol=1e-12)


def test_an_atom_within_rounding_of_the_outcome_is_its_own(rng):
    sample = rng.normal(size=80)
    atoms = Atoms.joined([atoms_of(StepDistribution.from_sample(sample))] * 80)
    assert search(atoms, sample + 1e-11) == pytest.approx(search(atoms, sample))


def test_the_kernel_follows_the_stream_and_is_reported(rng):
    model, reports = registry.build(Options(100, "smooth-easyuq")), []
    for scale in (1, 100):
        for outcome in rng.normal(0, scale, 250):
            model.learn(0.0, outcome, 0.0, None)
        reports.append(msgpack.unpackb(msgpack.packb(model.details()))["kernel"])
    assert 30 < reports[1]["bandwidth"] / reports[0]["bandwidth"] < 300
    assert reports[1]["bandwidth"] == model.fit(0.0).crisp.bandwidth


class Counting(Residual):
    sequential, total = True, 0

    def predict(self, forecast):
        return Fit(*super().predict(forecast)[:2], memo=5)

    def observe(self, forecast, outcome, memo):
        self.total += memo

    def details(self):
        return {"total": self.total}

    own_state = details

    def restore_own(self, state):
        self.total = state["total"]


def test_a_sequential_method_works_through_the_smoothing(monkeypatch):
    monkeypatch.setitem(registry.METHODS, "counting", Counting)
    model, copy = (registry.build(Options(10, "counting", smooth=True)) for _ in range(2))
    for outcome in (1.0, 2.0, 3.0):
        model.learn(0.0, outcome, 0.0, model.fit(0.0).memo)
    copy.restore(model.state())
    assert copy.details()["total"] == 10


@pytest.mark.parametrize("method", registry.METHODS)
def test_any_method_gains_a_density_that_scores_near_the_truth(method, rng):
    x, y = streams.autocorrelated(500, rng, rho=0)
    calibrator = Calibrator(300, method, smooth=True)
    calibrator.learn_many(x[:300], y[:300])
    calibrator = pickle.loads(pickle.dumps(calibrator))
    scores = [calibrator.predict(a).logpdf(b) for a, b in zip(x[300:], y[300:], strict=True)]
    assert np.mean(scores) > stats.norm.logpdf(y - x)[300:].mean() - 0.35
