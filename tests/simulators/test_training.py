"""The training of `neural`'s network, and the simulated catalogue."""

import numpy as np
import pytest

from simulators.generators.catalogue import COVARIATES, catalogue
from simulators.training import __main__ as training
from simulators.training.fitting import fitted
from simulators.training.pools import simulated_pool
from streamuq.distributions.tailed_steps import KNOTS, LEVELS
from streamuq.methods.neural import basis as b
from streamuq.methods.neural import network, weights
from streamuq.methods.neural.knots import TRAINED_INPUTS
from streamuq.methods.neural.sequence_kernel import OUTCOME


def test_a_seed_gives_the_same_weights_whatever_weights_are_shipped(monkeypatch):
    first, other = training.trained(3, 6, 40), training.trained(4, 6, 40)
    monkeypatch.setattr(weights, "trained", lambda name: other)
    assert training.trained(3, 6, 40).tobytes() == first.tobytes() != other.tobytes()
    assert np.isfinite(first).all()


def test_the_command_writes_a_file_like_the_shipped_one(tmp_path, monkeypatch):
    out, shipped = tmp_path / "weights.npy", weights.FOLDER / f"{weights.LATEST}.npy"
    monkeypatch.setattr("sys.argv", ["training", f"--out={out}", "--pools=3", "--steps=5"])
    training.main()
    assert out.stat().st_size == shipped.stat().st_size < 300_000
    assert np.load(out).tolist() == training.trained(0, 3, 5).tolist()


def test_fitting_finds_the_quantiles_of_a_known_law(rng):
    samples = np.zeros((50_000, network.SAMPLE), np.float32)
    samples[:, 0], samples[:, 1] = 1, rng.choice([-1, 1], len(samples))
    samples[:, network.TARGET] = samples[:, 1] + rng.exponential(size=len(samples))
    samples[:, network.FLOOR :] = -1e6, 1e6, 1
    found, knots = fitted(samples, 3000, rng), np.empty(KNOTS)
    for sample in samples[:6]:
        work = np.empty(network.PREDICT_WORK, np.float32)
        network.predict(found, sample, TRAINED_INPUTS, work, knots)
        assert knots == pytest.approx(sample[1] - np.log(1 - LEVELS), abs=0.2)


@pytest.mark.parametrize("seed", range(25))
def test_a_simulated_outcome_follows_its_forecast_and_keeps_its_bounds(seed):
    events, bounds, _ = simulated_pool(np.random.default_rng(seed))
    is_outcome = events.kinds == OUTCOME
    _, firsts = np.unique(events.pairs, return_index=True)
    assert not is_outcome[firsts].any()
    assert is_outcome.sum() == len(firsts)
    outcomes, (low, high) = events.heads[:, b.OUTCOME], bounds[events.streams].T
    assert np.isfinite([outcomes, events.heads[:, b.FORECAST]]).all()
    assert ((low <= outcomes) & (outcomes <= high)).all()


def test_only_the_catalogues_oracle_knows_the_promotions():
    plain, noisy = (catalogue(np.random.default_rng(1), noise=count) for count in (0, 2))
    assert noisy.drop(columns=["noise0", "noise1"]).equals(plain)
    assert {"unique_id", "ds", "cutoff", "y", "model", *COVARIATES} < set(plain)
    promoted = plain[plain.promo > 0].sum(numeric_only=True)
    assert promoted.y / promoted.model > 1.7
    assert promoted.y / promoted.oracle == pytest.approx(1, abs=0.05)
