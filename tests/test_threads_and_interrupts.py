"""What users hold in their own programs stays right under threads and whole after Ctrl-C."""

import copy
import pickle
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from river import dummy, linear_model, time_series
from river import stats as statistics

from simulators.generators import streams
from streamuq import Calibrator, CalPIT, Engine
from streamuq.distributions import Normal
from streamuq.river import CPA, CRPS, CalibratedForecaster, CalibratedRegressor, DriftDetector
from tests.support import forecast, handle_all, live, stats

PAIRS = 1500


@pytest.fixture
def together():
    """Runs the writers in threads, with the reader going round meanwhile in one more."""

    def run(reader, *writers):
        with ThreadPoolExecutor(len(writers)) as pool:
            futures = [pool.submit(writer) for writer in writers]
            while not all(future.done() for future in futures):
                reader()
        return [future.result() for future in futures]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield run
    sys.setswitchinterval(interval)


def band(calibrator):
    found = calibrator.predict(5.0).band
    return found.points.tolist(), found.upper(found.points).tolist()


def fitted(x, y):
    calibrator = Calibrator(len(x) or 1)
    calibrator.learn_many(x, y)
    return calibrator


def test_two_threads_learn_while_one_predicts_and_saves(together, rng):
    x, y = streams.gamma(2 * PAIRS, rng)
    calibrator = Calibrator(2 * PAIRS)

    def learn(half):
        for k in range(half, 2 * PAIRS, 2):
            calibrator.learn(x[k], y[k], features={"k": k % 7} if k < 400 else None)

    def read():
        assert 0 <= calibrator.predict(5.0, {"k": 1}).cdf(5) <= 1
        assert len({each.n for each in calibrator.predict_many([1, 2])}) == 1
        assert 0 < calibrator.local.pp_curve({"k": 1}, 0.5) < 1
        assert pickle.loads(pickle.dumps(calibrator)).n <= calibrator.n

    together(read, lambda: learn(0), lambda: learn(1))
    assert band(calibrator) == band(fitted(x, y))


def test_threads_share_an_engine(together, rng):
    x, y = streams.gamma(PAIRS, rng)
    engine = Engine(window=PAIRS)
    engine.handle(forecast("first", 1))
    halves = [list(live(x[k::2], y[k::2], first=k * PAIRS)) for k in (0, 1)]
    found = together(
        lambda: engine.tick(0), *(lambda half=half: handle_all(engine, half) for half in halves)
    )
    scores = [m["seq"] for messages in found for m in messages if m["type"] == "score"]
    assert sorted(scores) == [*range(1, PAIRS + 1)]
    assert engine.handle(stats())[0]["mae"] == pytest.approx(np.abs(x - y).mean())
    assert engine.handle(forecast("last", 5))[0]["points"] == band(fitted(x, y))[0]


def test_threads_share_the_river_estimators(together):
    regressor = CalibratedRegressor(dummy.StatisticRegressor(statistics.Sum()), by="group")
    forecaster = CalibratedForecaster(time_series.HoltWinters(alpha=0.5), 2)
    detector, crps, cpa = DriftDetector(), CRPS(), CPA()
    for _ in range(3):
        forecaster.learn_one(1)

    def learn(half):
        for id in range(half, 600, 2):
            regressor.predict_dist_one({"group": id % 3}, id=id)
            regressor.learn_one({"group": id % 3}, 1, id=id)
            forecaster.learn_one(id % 5)
            detector.update(id % 5)
            crps.update(id, 0)
            cpa.update(id, id)

    def read():
        assert len(forecaster.forecast_dist(2)) == 2
        assert len(copy.deepcopy(regressor).calibrators) <= 3
        cpa.get()

    together(read, lambda: learn(0), lambda: learn(1))
    assert [each.n for each in regressor.calibrators.values()] == [200] * 3
    assert (regressor.predict_one({}), crps.get(), cpa.get()) == (600, 299.5, 1)
    assert [each.n for each in forecaster.forecast_dist(2)] == [601, 600]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "adaptive", "smooth": True},
        {"method": "auto", "aggregation": "vincent-both"},
        {"method": "neural"},
        {"max_age": 20, "method": "easyuq"},
    ],
)
def test_an_interrupt_anywhere_leaves_a_calibrator_as_it_was(interrupted, rng, options):
    calibrator = Calibrator(40, **options)
    for step, (x, y) in enumerate(zip(*streams.gamma(70, rng), strict=True)):
        time, features = step + rng.normal(0, 2), {"x": x} if step % 2 else None
        issued = calibrator.predict({"a": x, f"b{step % 3}": y}, features)
        for call in (
            partial(calibrator.learn, x, y, time=time, prediction=issued),
            partial(calibrator.learn, {"a": x, "b": y}, y, time=time, features=features),
            partial(calibrator.learn_many, [x, 1], [y, 2], times=[time, time - 1]),
            partial(calibrator.expire, time + 1),
        ):
            before = pickle.dumps(calibrator), band(calibrator)
            while interrupted(call):
                assert (pickle.dumps(calibrator), band(calibrator)) == before
    reached = {"MemberMethods.learn", "Network.learn"}
    if options.get("method") == "neural":
        reached = {"StreamMemory.learn", "PoolModel.add", "PoolRun.run"}
    assert {"Learner.learn", *reached} <= interrupted.methods


def test_an_interrupt_anywhere_leaves_a_calpit_as_it_was(interrupted, rng):
    local = CalPIT()
    for step, outcome in enumerate(rng.normal(size=40)):
        # Each case meets every place anew, since some grow the arrays and some add columns.
        interrupted.places.clear()
        before = pickle.dumps(local)
        features = {"step": step, "kind": f"kind {step // 8}"}
        while interrupted(partial(local.learn, Normal(0, 1), outcome, features)):
            assert pickle.dumps(local) == before
    assert {"Cases.add", "Network.learn"} <= interrupted.methods


@pytest.mark.parametrize("method", ["conformal-idr", "adaptive"])
def test_real_interrupts_come_out_as_such_and_leave_the_pair_in_or_out(rng, method):
    x, y = streams.gamma(20_000, rng)
    calibrator = Calibrator(len(x), method)
    # So that no kernel is still to be compiled.
    calibrator.learn_many(x[:200], y[:200])
    calibrator.predict(5.0)
    for delay in rng.uniform(0, 0.003, 100):
        timer = threading.Timer(delay, signal.raise_signal, [signal.SIGINT])

        def learn_until_interrupted(timer=timer):
            timer.start()
            while True:
                calibrator.predict(5.0)
                if (k := calibrator.n) < len(x):
                    calibrator.learn(x[k], y[k])

        with pytest.raises(KeyboardInterrupt):
            learn_until_interrupted()
        timer.join()
    assert band(calibrator) == band(fitted(x[: calibrator.n], y[: calibrator.n]))


def test_an_interrupt_waits_until_a_regressor_and_its_calibrator_have_both_learned():
    class Interrupted(linear_model.LinearRegression):
        times = 1

        def learn_one(self, x, y):
            for _ in range(self.times):
                signal.raise_signal(signal.SIGINT)
            super().learn_one(x, y)

    model, handler = CalibratedRegressor(Interrupted()), signal.getsignal(signal.SIGINT)
    for times in (1, 2):  # a second Ctrl-C does not wait
        model.regressor.times = times
        with pytest.raises(KeyboardInterrupt):
            model.learn_one({"a": 1}, 2)
        assert (model.calibrators[None].n, model.regressor.optimizer.n_iterations) == (1, 1)
    assert signal.getsignal(signal.SIGINT) is handler
