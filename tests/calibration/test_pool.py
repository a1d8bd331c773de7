import json
import pickle

import numpy as np
import pytest

from simulators.generators import hard
from streamuq import Engine
from streamuq.calibration.pool import examples
from tests.replaying import column, invoke, replayed, write
from tests.support import forecast, handle_all, live, outcome, stats

HEADER = "unique_id,ds,cutoff,forecast,y"


def products(rng, count=30, steps=20, wild=None):
    """Sizes from 1 to a million, each with errors of a tenth."""
    sizes = 10 ** np.linspace(0, 6, count)
    for step in range(steps):
        for number, size in enumerate(sizes):
            error = wild(step) if wild and number == 3 else 0.1 * rng.normal()
            yield forecast(step, size, f"p{number}")
            yield outcome(step, size * (1 + error), f"p{number}")


def relative_width(engine, stream, value=5000.0):
    low, high = engine.handle(forecast("new", value, stream))[0]["interval"]
    return (high - low) / value


@pytest.mark.parametrize("method", ["auto", "conformal-idr", "gaussian"])
def test_a_new_product_gets_a_useful_interval_at_once(method, rng):
    engine = Engine(method=method, pool="shop", streams={"alone": {"pool": ""}})
    handle_all(engine, products(rng))
    assert relative_width(engine, "new") == pytest.approx(0.33, rel=0.25)
    assert relative_width(engine, "alone") == 0
    assert engine.handle(stats("new"))[0]["method_state"]["pool"]["weight"] == 1


def test_a_new_sensor_borrows_from_old_ones_whose_errors_do_not_go_with_the_forecast(rng):
    engine = Engine(200, pool="sensors")
    for number in range(4):
        x = rng.normal(10 * number, 8, 400)
        handle_all(engine, live(x, x + rng.normal(size=400), f"s{number}"))
    for value in (0.01, 40):
        assert value * relative_width(engine, f"at {value}", value) == pytest.approx(3.3, rel=0.3)


def test_a_grown_window_speaks_for_itself(rng):
    events = [*products(rng, 3, 160), forecast("new", 7, "p1")]
    assert handle_all(Engine(pool="p"), events)[-1] == handle_all(Engine(), events)[-1]


@pytest.mark.parametrize(
    "wild", [lambda step: 1e6 * (-1) ** step, lambda step: 1e9 * (step % 3 == 2) + 0.01]
)
def test_one_wild_stream_does_not_spoil_the_rest(wild, rng):
    engine = Engine(method="auto", pool="shop")
    handle_all(engine, products(rng, count=6, wild=wild))
    assert 0.2 < relative_width(engine, "new") < 0.55
    assert 0.2 < relative_width(engine, "p5", 1e6) < 0.55


def test_a_pool_whose_only_errors_are_wild_lends_nothing():
    engine = Engine(pool="p")
    for step, error in enumerate([1e-9, 1, 1e9, 1e18, 0, 0]):
        for name in "abc":
            handle_all(engine, live([0], [error * (name == "a")], name, step))
    assert engine.handle(forecast(9, 0, "new"))[0]["interval"] == [0, 0]


def test_a_busy_stream_crowds_out_no_other():
    rows = np.zeros((2 * examples.MOST, examples.COLUMNS))
    rows[:10, examples.STREAM], rows[:, examples.FORECAST] = 1, np.arange(len(rows))
    kept = examples.fair_share(rows)[:, examples.FORECAST].tolist()
    assert kept == [*range(10), *range(examples.MOST + 10, len(rows))]


def test_a_pickled_engine_keeps_its_pool(rng):
    engine, events = Engine(method="auto", pool="shop"), list(products(rng, 8))
    handle_all(engine, events[:201])
    copy = pickle.loads(pickle.dumps(engine))
    assert handle_all(copy, events[201:]) == handle_all(engine, events[201:])


@pytest.mark.slow
def test_short_counts_are_covered_and_the_pool_is_suggested(tmp_path, rng):
    source = write(tmp_path / "counts.csv", HEADER, hard.epidemics(rng, 20, 30))
    plain, pooled = (
        replayed(source, "--method", "residual"),
        replayed(source, "--method", "auto", "--pool"),
    )
    assert ("--method neural --pool" in plain["advice"], pooled["advice"]) == (True, None)
    y, low, high = (np.array(column(pooled, name, float)) for name in ("outcome", "low", "high"))
    assert 0.86 < ((low <= y) & (y <= high))[np.array(column(pooled, "n")) > 1].mean() < 0.95
    assert pooled["summary"]["overall"]["crps"] < plain["summary"]["overall"]["crps"]


@pytest.mark.parametrize("header", [HEADER, "stream,step,cutoff,forecast,y"])
def test_no_prediction_sees_another_streams_later_outcomes(header, tmp_path, rng):
    rows = [
        (s, t, t - rng.integers(2), 10, 10 + rng.normal()) for s in "abcd" for t in range(1, 20)
    ]
    flags = ["--pool", "p", "--method", "auto", *["--issued", "none"] * (header != HEADER)]

    def quantiles(rows):
        result = replayed(write(tmp_path / "t.csv", header, rows), *flags)
        return np.array(column(result, "q0.95", float))

    altered = [(*row[:4], row[4] + 30 * (row[0] == "a" and row[1] >= 10)) for row in rows]
    changed, times = quantiles(rows) != quantiles(altered), np.array([row[1] for row in rows])
    assert not changed[times <= 10].any()
    assert changed[19:].any()


def test_jobs_change_nothing_and_compare_scores_what_replay_predicts(tmp_path, rng):
    source = write(tmp_path / "counts.csv", HEADER, hard.epidemics(rng, 6, 16))
    config = tmp_path / "pools.toml"
    config.write_text('[streams."*[0-2]"]\npool = "a"\n[streams."*[34]"]\npool = "b"\n')
    flags = source, "--config", config, "--method", "auto"
    result = replayed(*flags)
    assert replayed(*flags, "--jobs", 2) == result
    compared = invoke("compare", *flags, "--methods", "auto", "--windows", 1000, "--json").stdout
    own = [
        r
        for r in result["rows"]
        if (r["stream"], r["horizon"]) == ("place1", "2") and int(r["n"]) > 1
    ]
    assert json.loads(compared)["streams"]["place1@2"][0]["crps"] == pytest.approx(
        np.mean([float(row["crps"]) for row in own])
    )


@pytest.mark.parametrize("pool", ["shop", None])
def test_rare_counts_keep_their_chance_of_zero(pool, rng):
    engine, chances = Engine(method="auto", pool=pool), []
    for step, number in np.ndindex(40, 20):
        reply = engine.handle(forecast(step, rng.uniform(0.2, 0.4), f"p{number}"))[0]
        engine.handle(outcome(step, rng.poisson(0.3), f"p{number}"))
        chances += [np.max(reply["cdf"], where=np.array(reply["points"]) <= 0, initial=0)]
    assert np.mean(chances[300:]) == pytest.approx(np.exp(-0.3), abs=0.08)


@pytest.mark.parametrize("repair", [outcome(19, 105, "p"), {"type": "retract", "id": 19}])
def test_a_repair_reaches_the_pool(repair, rng):
    x, errors = np.full(20, 100.0), rng.normal(0, 3, 20)
    clean, spoilt = Engine(method="residual", pool="shop"), Engine(method="residual", pool="shop")
    handle_all(clean, live(x, x + errors, "p"))
    handle_all(spoilt, [*live(x, [*(x + errors)[:19], 1e4], "p"), repair | {"stream": "p"}])
    for stream in ("p", "new"):
        widths = [relative_width(engine, stream, 100) for engine in (spoilt, clean)]
        assert widths[0] == pytest.approx(widths[1], rel=0.3)
