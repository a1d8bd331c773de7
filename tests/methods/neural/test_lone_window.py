"""`neural` in a `Calibrator`: what it keeps, and how that is stored."""

import pickle

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator, Engine, InputError, StoreError
from streamuq._stored import from_document, to_document
from tests.support import forecast, handle_all, live

LEVELS = [0.01, 0.2, 0.5, 0.95]
HOUR = 3600


def neural(**options):
    return Calibrator(method="neural", **options)


def quantiles(calibrator, value=3.0, **keywords):
    return calibrator.predict(value, **keywords).quantile(LEVELS).tolist()


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("sizes", [[5, 5], [16, 1, 200], [100, 2300]], ids=str)
def test_pairs_in_bulk_give_the_bits_of_pairs_one_by_one(sizes, timed, rng):
    x, y = streams.gamma(sum(sizes), rng)
    times, single, bulk = HOUR * np.arange(1, len(x) + 1), neural(), neural()
    for k in range(len(x)):
        single.learn(x[k], y[k], time=times[k] if timed else None)
    for part in np.split(np.arange(len(x)), np.cumsum(sizes)[:-1]):
        bulk.learn_many(x[part], y[part], times=times[part] if timed else None)
    time = times[-1] + HOUR if timed else None
    assert quantiles(bulk, time=time) == quantiles(single, time=time)
    assert [p.quantile(LEVELS).tolist() for p in bulk.predict_many([3.0])] == [quantiles(single)]


def test_predictions_that_are_handed_back_give_the_bits_of_an_engine(rng):
    (x, y), calibrator = streams.gamma(300, rng), neural()
    engine = Engine(method="neural", levels=LEVELS)
    handle_all(engine, live(x, y))
    for value, outcome in zip(x, y, strict=True):
        calibrator.learn(value, outcome, prediction=calibrator.predict(value))
    assert quantiles(calibrator) == engine.handle(forecast("next", 3.0))[0]["quantiles"]


def test_the_second_pair_brings_an_interval():
    calibrator = neural()
    assert calibrator.predict(10.0).interval(0.9) == (10, 10)
    calibrator.learn_many([10, 12], [11, 10.5])
    low, high = calibrator.predict(11.0).interval(0.9)
    assert -10 < low < 10 < 12 < high < 32


def test_the_band_is_that_of_conformal_idr_in_the_window(rng):
    x, y = streams.gamma(200, rng)
    bands = []
    for calibrator in (neural(window=50, bounds=(0, 9)), Calibrator(50, bounds=(0, 9))):
        calibrator.learn_many(x, y)
        band = calibrator.predict(4.0).band
        bands.append([band.lower(y).tolist(), band.upper(y).tolist()])
    assert bands[0] == bands[1]


@pytest.mark.parametrize("pairs", [0, 10, 17, 400])
def test_a_saved_one_goes_on_with_the_same_bits(pairs, rng, tmp_path):
    (x, y), kinds = streams.gamma(pairs + 90, rng), rng.choice(["u", "v"], pairs + 90)

    def teach(calibrator, rows):
        for k in rows:
            members, features = {"a": x[k], "b": x[k] + k % 3}, {"kind": kinds[k], "k": k % 7}
            calibrator.learn(members, y[k], prediction=calibrator.predict(members, features))
        return calibrator

    first = teach(neural(), range(pairs))
    first.save(tmp_path / "saved")
    copies = Calibrator.load(tmp_path / "saved"), pickle.loads(pickle.dumps(first))
    found = [
        quantiles(teach(each, range(pairs, len(x))), features={"kind": "u"})
        for each in (first, *copies)
    ]
    assert found[0] == found[1] == found[2]


def altered(calibrator, path, part, **changes):
    calibrator.save(path)
    state = from_document(path.read_bytes(), "calibrator", "it")
    own = state["learner"]["model"]["method"][part]
    own |= {name: change(own[name]) for name, change in changes.items()}
    path.write_bytes(to_document("calibrator", state))
    return path


def test_state_that_started_from_later_weights_asks_for_an_upgrade(tmp_path):
    with pytest.raises(StoreError, match="weights '99'; upgrade"):
        Calibrator.load(altered(neural(), tmp_path / "saved", "model", weights=lambda _: "99"))


@pytest.mark.parametrize(
    ("part", "name"),
    [("model", name) for name in ("numbers", "samples", "learning")]
    + [("memory", name) for name in ("numbers", "history", "horizons", "table")],
)
def test_an_array_that_was_cut_short_reaches_no_kernel(part, name, rng, tmp_path):
    calibrator = neural()
    calibrator.learn_many(*streams.gamma(200, rng))
    with pytest.raises(StoreError, match="wrong shape"):
        Calibrator.load(altered(calibrator, tmp_path / "saved", part, **{name: lambda b: b[:-8]}))


def test_a_pit_model_is_refused():
    with pytest.raises(InputError, match="learns features itself"):
        neural(pit_model=object())
