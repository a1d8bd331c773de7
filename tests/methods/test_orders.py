"""IDR under the partial orders, against the definitions and through every way of using it."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from river import linear_model

import streamuq
from simulators.faults.model.machine import Reference
from streamuq import Calibrator, Engine, InputError
from streamuq._stored import pack, unpack
from streamuq.distributions import Normal
from streamuq.river import CalibratedEnsemble
from tests.support import forecast, handle_all, outcome, pair, run, run_with_jit_off
from tests.verify import oracles

ORDERS = "componentwise", "stochastic", "convex"
LEVELS = [0.1, 0.5, 0.9]


def is_below(order, low, high):
    """By the definitions: P(X > t), or E max(X - t, 0), is nowhere greater."""
    if order == "componentwise":
        return all(a <= b for a, b in zip(low, high, strict=True))

    def excess(members, t):
        gains = [m > t if order == "stochastic" else max(m - t, 0) for m in members]
        return Fraction(int(sum(gains)), len(members))

    return all(excess(low, t) <= excess(high, t) for t in {*low, *high, min(*low, *high) - 1})


def fit_of(order, rows, indicators):
    precedes = np.array([[is_below(order, low, high) for high in rows] for low in rows])
    return [oracles.antitonic(precedes, each) for each in indicators]


def band_of(order, rows, y, new, z):
    fits = (fit_of(order, [*rows, new], [np.append(y <= t, own) for t in z]) for own in (0, 1))
    return [np.array(each)[:, -1] for each in fits]


def named(row):
    return {f"m{k}": float(value) for k, value in enumerate(row)}


def taught(order, rows, y, **settings):
    calibrator = Calibrator(order=order, **settings)
    for row, value in zip(rows, y, strict=True):
        calibrator.learn(named(row), value)
    return calibrator


def small_case(order, seed):
    """Whole members tie often. Ensembles differ in size at odd seeds."""
    rng = np.random.default_rng(seed)
    n, uneven = rng.integers(1, 20), seed % 2 and order != "componentwise"
    sizes = rng.integers(1, 5, n + 1) if uneven else np.full(n + 1, rng.integers(2, 5))
    rows = [(rng.integers(0, 4) + rng.integers(0, 3, size)).tolist() for size in sizes]
    y = np.array([rng.normal(np.mean(row), 2) for row in rows[:-1]]).round(seed % 3 // 2)
    return rows[:-1], y, rows[-1]


def ensembles(n, seed=0):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=n)
    return signal[:, None] + rng.normal(0, 0.4, (n, 3)), rng.normal(signal, 0.5)


def figures(prediction):
    return [*prediction.quantile(LEVELS), prediction.band.thickness, prediction.n]


def message_figures(message):
    return [*message["quantiles"], message["thickness"], message["n"]]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("seed", range(16))
def test_predictions_equal_the_definitions(order, seed):
    rows, y, new = small_case(order, seed)
    z = np.append(y.min() - 1, np.unique(y))
    lower, upper = band_of(order, rows, y, new, z)
    conformal, plain = (
        taught(order, rows, y, method=method).predict(named(new))
        for method in ("conformal-idr", "easyuq")
    )
    for band in (conformal.band, plain.band):
        assert band.lower(z) == pytest.approx(lower, abs=1e-9)
        assert band.upper(z) == pytest.approx(upper, abs=1e-9)
    crisp = upper - upper**2 / 2 + lower**2 / 2
    assert conformal.cdf(z) == pytest.approx([0, *crisp[1:-1], 1], abs=1e-9)

    fits = np.array(fit_of(order, rows, [y <= t for t in z]))
    below = [is_below(order, row, new) for row in rows]
    above = [is_below(order, new, row) for row in rows]
    bounds = [fits[:, below].min(axis=1)] if any(below) else []
    bounds += [fits[:, above].max(axis=1)] if any(above) else []
    assert plain.cdf(z) == pytest.approx(np.mean(bounds or [fits.mean(axis=1)], axis=0), abs=1e-9)
    assert (lower - 1e-9 <= plain.cdf(z)).all()
    assert (plain.cdf(z) <= upper + 1e-9).all()


@pytest.mark.slow
def test_the_kernels_stay_within_their_arrays():
    result = run_with_jit_off(__file__, "-k", "definitions or many_words")
    assert result.returncode == 0, result.stdout


def test_a_chain_of_many_words_equals_the_total_order(rng):
    x = rng.normal(size=200).round(2)
    y, plain = rng.normal(x), Calibrator()
    plain.learn_many(x, y)
    chain = taught("stochastic", np.c_[x, x + 1], y)
    for new in (-9, x[0], 0.123, 9):
        found, expected = chain.predict(named([new, new + 1])), plain.predict(new)
        assert (found.band.lower(y) == expected.band.lower(y)).all()
        assert (found.band.upper(y) == expected.band.upper(y)).all()
        assert found.cdf(y) == pytest.approx(expected.cdf(y))


@pytest.mark.parametrize("order", ORDERS)
def test_the_band_keeps_its_guarantee_where_the_order_is_wrong(order, rng):
    """Each case of a sample is left out in turn, which is the mean over its permutations.

    So the guarantee must hold exactly, though members go missing and outcomes fall with one.
    """
    members, _ = ensembles(60)
    y = rng.normal(members[:, 0] - members[:, 1] / 2, 0.1 + members[:, 2] ** 2)
    rows = [
        {k: v for k, v in named(row).items() if k == "m0" or rng.random() < 0.8} for row in members
    ]
    bands, means = [], np.array([np.mean([*row.values()]) for row in rows])
    for out in range(len(y)):
        calibrator = Calibrator(order=order)
        for case in np.delete(np.arange(len(y)), out):
            calibrator.learn(rows[case], y[case])
        bands.append(calibrator.predict(rows[out]).band)
    assert np.mean([band.thickness for band in bands]) < 0.8
    for coverage in (0.3, 0.5, 0.8):
        low, high = np.transpose([band.interval(coverage) for band in bands])
        assert np.mean((low <= y) & (y <= high)) >= coverage
    for z in np.quantile(y, [0.2, 0.5, 0.8]):
        lower, upper = np.transpose([(band.lower(z), band.upper(z)) for band in bands])
        # Under every order, the cases with a small mean have none below them that is left out.
        for is_low in means <= np.quantile(means, [0.1, 0.5, 0.9])[:, None]:
            assert (y <= z)[is_low].sum() <= upper[is_low].sum() + 1e-9
            assert (y <= z)[~is_low].sum() >= lower[~is_low].sum() - 1e-9


@pytest.mark.parametrize("method", ["conformal-idr", "easyuq"])
def test_bare_forecasts_are_predicted_as_without_an_order(method, rng):
    ordered, plain = Calibrator(30, method, order="convex"), Calibrator(30, method)
    assert figures(ordered.predict(0.3)) == figures(plain.predict(0.3))
    x, y = rng.normal(size=(2, 50))
    for calibrator in (ordered, plain):
        calibrator.learn_many(x, x + y)
    assert figures(ordered.predict(0.3)) == figures(plain.predict(0.3))


def test_features_are_covariates_and_missing_values_are_filled_in():
    rows, y = ensembles(40)
    gappy, filled = Calibrator(order="componentwise"), rows.copy()
    filled[::5, 1], filled[::4, 2] = rows[::5, 0], np.median(np.delete(rows[:, 2], np.s_[::4]))
    for k, (a, b, c) in enumerate(rows):
        features = {"c": c if k % 4 else None, "site": f"site {k}"}
        gappy.learn({"a": a, "b": b if k % 5 else None}, y[k], features=features)
    median = filled[0, 2]
    expected = taught("componentwise", filled, y).predict(named([0.2, 0.1, median]))
    assert figures(gappy.predict({"a": 0.2, "b": Normal(0.1, 1)})) == figures(expected)
    assert figures(gappy.predict({"a": 0.2, "b": 0.1}, {"c": 2})) != figures(expected)


def test_a_separate_point_forecast_is_a_covariate_only_componentwise():
    rows, y = ensembles(40)
    for order, columns in (("componentwise", slice(3)), ("convex", slice(1, 3))):
        engine = Engine(order=order, levels=LEVELS)
        for id, (value, *members) in enumerate(rows.tolist()):
            engine.handle(pair(id, value, y[id], members=members))
        [found] = engine.handle(forecast("new", 0.9, members=[0.1, 0.2]))
        expected = taught(order, rows[:, columns], y).predict(named([0.9, 0.1, 0.2][columns]))
        assert message_figures(found) == figures(expected)


def test_names_that_keep_changing_leave_the_state_small():
    calibrator, sizes = Calibrator(50, order="componentwise"), []
    for step in range(100, 400):
        calibrator.learn({f"{step}-{k}": step % 7 + k for k in range(4)}, step % 7, time=0)
        sizes += [len(pickle.dumps(calibrator))] if step % 100 == 99 else []
    assert sizes[-1] < 1.05 * sizes[0]
    assert calibrator.predict({"new": 7.5}).quantile(0.5) == 6


@pytest.mark.parametrize("order", ORDERS)
def test_a_stream_revises_retracts_ages_and_restarts(order):
    rows, y = ensembles(60)
    settings = {"order": order, "bounds": (-0.5, None)}
    own = settings | {"window": 40, "max_age": 30, "levels": LEVELS}
    engine, restarted = Reference(**own), Reference(**own)
    for id in range(60):
        engine.handle(forecast(id, None, members=named(rows[id]), time=id))
        if id == 55:
            state = unpack(pack(engine.core.streams["s"].state()), "the state")
            restarted.core.install("s", state)
            engine = restarted
        engine.handle(outcome(id, y[id] + 5 * (id == 50)))
    handle_all(engine, [outcome(50, y[50]), {"type": "retract", "stream": "s", "id": 45}])
    kept = np.setdiff1d(np.arange(30, 60), 45)
    expected = taught(rows=rows[kept], y=y[kept], **settings)
    for id, new in enumerate(rows[:5], 60):
        [found] = engine.handle(forecast(id, None, members=named(new), time=60))
        assert message_figures(found) == figures(expected.predict(named(new)))


def test_pairs_that_a_smaller_window_pushed_out_come_back_with_their_members():
    rows, y = ensembles(30)
    engine = Reference(order="stochastic")
    handle_all(engine, [pair(id, None, y[id], members=named(rows[id])) for id in range(30)])
    for window in (5, 100):
        state = engine.core.streams["s"].state()
        engine = Reference(order="convex", window=window, levels=LEVELS)
        engine.core.install("s", state)
    [found] = engine.handle(forecast("new", None, members=named([0, 0.2, 1])))
    assert message_figures(found) == figures(taught("convex", rows, y).predict(named([0, 0.2, 1])))


def test_a_table_equals_a_loop_and_needs_no_method(tmp_path):
    rows, y = ensembles(40)
    rows[7, 1] = np.nan
    table = pd.DataFrame(rows, columns=["a", "b", "c"]).assign(outcome=y)
    calibrator, expected = Calibrator(method="easyuq", order="convex"), []
    for (_, row), value in zip(table[["a", "b", "c"]].iterrows(), y, strict=True):
        issued = calibrator.predict(row.dropna().to_dict())
        calibrator.learn(row.dropna().to_dict(), value, prediction=issued)
        expected.append(issued.quantile(LEVELS))
    asked = {"members": ["a", "b", "c"], "order": "increasing-convex", "levels": LEVELS}
    table.to_csv(source := tmp_path / "in.csv", index=False)
    flags = "--members=a,b,c", "--order=convex", "--method=easyuq", "--levels=0.1,0.5,0.9"
    run("replay", source, *flags, "--out", tmp_path / "out.csv")
    for found in (streamuq.calibrate(table, **asked), pd.read_csv(tmp_path / "out.csv")):
        assert found[["q0.1", "q0.5", "q0.9"]].to_numpy() == pytest.approx(np.array(expected))


def test_counts_stay_whole_and_the_band_can_be_left_out():
    rows, y = ensembles(40)
    settings = {"method": "easyuq", "support": "counts"}
    full, bare = (
        taught("convex", rows, np.exp(y).round(), band=band, **settings).predict(named(rows[0]))
        for band in (True, False)
    )
    assert bare.band is None
    assert (bare.quantile(LEVELS) == full.quantile(LEVELS)).all()
    assert not (full.quantile(LEVELS) % 1).any()


def test_a_river_ensemble_orders_its_models(rng):
    models = [linear_model.LinearRegression(intercept_lr=rate) for rate in (0.01, 0.1)]
    ensemble = CalibratedEnsemble(models, order="stochastic").clone()
    calibrator = Calibrator(order="stochastic")
    for value in rng.normal(size=40).tolist():
        x = {"x": value}
        members = named(model.predict_one(x) for model in ensemble.models)
        assert figures(ensemble.predict_dist_one(x)) == figures(calibrator.predict(members))
        calibrator.learn(members, target := rng.normal(value))
        ensemble.learn_one(x, target)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"order": "total"}, "unknown order"),
        ({"order": ["convex"]}, "unknown order"),
        ({"window": 2001}, "at most 2,000"),
        ({"method": "neural"}, "not with neural"),
        ({"half_life": 9}, "half_life"),
        ({"smooth": True}, "smooth"),
        ({"slope": "auto"}, "slope"),
        ({"support": "binary"}, "binary"),
        ({"pit_model": linear_model.LinearRegression()}, "pit_model"),
    ],
)
def test_what_an_order_cannot_do_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Calibrator(**{"order": "convex"} | settings)


@pytest.mark.slow
def test_a_service_keeps_members_and_waiting_forecasts_over_a_restart(serve, tmp_path):
    rows, y = ensembles(30)
    flags = "--order=convex", "--levels=0.1,0.5,0.9", "--state", tmp_path / "state"
    events = [forecast(id, None, members=named(row)) for id, row in enumerate(rows)]
    service = serve(*flags)
    with streamuq.Client(service.ingest, timeout=60) as client:
        client.send([*events, *(outcome(id, y.item(id)) for id in range(20))])
    assert service.stop() == 0
    with streamuq.Client(serve(*flags).ingest, timeout=60) as client:
        client.send([outcome(id, y.item(id)) for id in range(20, 30)])
        found = client.send(forecast("new", None, members=named([0, 0.2, 1])))
    assert message_figures(found) == figures(taught("convex", rows, y).predict(named([0, 0.2, 1])))
