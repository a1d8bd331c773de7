"""The rule: a prediction uses an outcome only if its time, plus the delay, had come at issue."""

from datetime import date, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamuq.methods.registry import METHODS
from tests.replaying import INPUTS, column, invoke, replayed, write
from tests.support import data_file

CLOCKS = {
    "steps": lambda k: k,
    "hours": lambda k: (datetime(2024, 2, 28) + timedelta(hours=k)).isoformat(),
    "days": lambda k: date(2024, 2, 20) + timedelta(k),
    "local days": lambda k: (datetime(2024, 3, 20) + timedelta(k)).replace(
        tzinfo=ZoneInfo("Europe/Paris")
    ),
    "weekdays": lambda k: np.busday_offset("2024-01-03", k),
    "months": lambda k: date(2020 + k // 12, k % 12 + 1, 1),
    "month ends": lambda k: date(2020 + k // 12, k % 12 + 1, 1) - timedelta(1),
    "quarters": lambda k: f"{2010 + k // 4}Q{k % 4 + 1}",
}
LEVELS = np.arange(1, 20) / 20
FIGURES = "n", "q0.05", "q0.5", "q0.95", "band_low", "band_high", "thickness"


def random_rows(rng, first_horizon):
    """(stream, time, issued, forecast, outcome), with gaps and missing outcomes, shuffled."""
    truth = {key: round(rng.normal(), 3) for key in product("ab", range(40))}
    rows = [
        (stream, issued + ahead, issued, round(rng.normal(), 3), truth[stream, issued + ahead])
        for stream, issued, ahead in product("ab", range(1, 26), range(first_horizon, 4))
        if rng.random() < 0.8
    ]
    rows = [(*row[:4], row[4] if rng.random() < 0.95 else None) for row in rows]
    return [rows[place] for place in rng.permutation(len(rows))]


def known(rows, row, delay, one_window):
    """Straight from the rule."""
    stream, time, issued = row[:3]
    still_forecast = {other[1] for other in rows if (other[0], other[2]) == (stream, issued)}
    return sum(
        other[0] == stream
        and other[4] is not None
        and other[1] + delay <= issued
        and other[1] not in still_forecast
        and (one_window or other[1] - other[2] == time - issued)
        for other in rows
    )


def run(path, rows, clock, by_horizon, *flags):
    timed = [
        (s, clock(time), time - issued if by_horizon else clock(issued), *values)
        for s, time, issued, *values in rows
    ]
    third = "horizon" if by_horizon else "cutoff"
    return replayed(write(path, f"unique_id,ds,{third},forecast,y", timed), *flags)


@pytest.mark.parametrize("by_horizon", [False, True])
@pytest.mark.parametrize("clock", CLOCKS)
def test_each_n_is_the_count_that_the_rule_gives(clock, by_horizon, rng, tmp_path):
    for delay, first_horizon, one_window in (
        (0, 0, False),
        (2, 1, False),
        (1, 0, True),
        (0, 1, True),
    ):
        rows = random_rows(rng, first_horizon)
        flags = "--delay", delay, "--method", "residual", *["--horizon", "none"] * one_window
        result = run(tmp_path / "t.csv", rows, CLOCKS[clock], by_horizon, *flags)
        assert column(result, "n") == [known(rows, row, delay, one_window) for row in rows]
        assert column(result, "horizon") == [row[1] - row[2] for row in rows]


@pytest.mark.parametrize("method", METHODS)
def test_later_outcomes_and_the_order_of_rows_change_no_earlier_prediction(method, rng, tmp_path):
    rows, moment, delay = random_rows(rng, int(rng.integers(2))), 15, int(rng.integers(3))
    flags = "--method", method, "--delay", delay, *["--horizon", "none"] * int(rng.integers(2))

    def predictions(rows):
        result = run(tmp_path / "t.csv", rows, CLOCKS["days"], False, *flags)
        found = [[row[name] for name in FIGURES] for row in result["rows"]]
        return {row[:3]: figures for row, figures in zip(rows, found, strict=True)}, result

    before, result = predictions(rows)
    unknown = [row[1] + delay > moment and row[4] is not None for row in rows]
    altered = [(*r[:4], r[4] + 50) if late else r for r, late in zip(rows, unknown, strict=True)]
    after, _ = predictions(altered)
    changed = {key[2] for key in before if before[key] != after[key]}
    assert moment < min(changed) <= moment + 4
    ordered, again = predictions(sorted(rows, key=lambda row: row[:3]))
    assert (ordered, again["streams"]) == (before, result["streams"])


@pytest.mark.parametrize(
    ("command", "n"),
    [
        ("cutoff.csv", [0, 0, 0, 1, 0, 0]),
        ("cutoff.csv --horizon none", [0, 0, 0, 1, 1, 1]),
        ("horizon.csv --horizon horizon", [0, 0, 1, 0, 2, 0, 3, 1, 4, 2, 5, 3]),
        ("horizon.csv --issued none", [0, 0, 1, 0, 2, 0, 3, 1, 4, 2, 5, 3]),
        ("horizon.csv --horizon horizon --id date --delay 2", [0] * 6 + [1, 0, 2, 0, 3, 1]),
        ("horizon.csv --issued none --id date --delay 2d", [0] * 6 + [1, 0, 2, 0, 3, 1]),
        (
            "horizon.csv --issued none --time none --horizon horizon --id date --delay 2",
            [0] * 6 + [1, 1, 2, 2, 3, 3],
        ),
        ("panel.csv", [0, 0, 0, 3, 3, 3]),
        ("panel.csv --delay 1", [0, 0, 0, 2, 2, 2]),
        ("ymd.csv", [2, 0, 1]),
        ("fold.csv --issued-every fold", [0, 0, 0, 0]),
    ],
)
def test_the_known_cases(command, n):
    name, *flags = command.split()
    assert column(replayed(INPUTS / name, *flags), "n") == n


@pytest.mark.parametrize(
    ("times", "flags", "n"),
    [
        ([CLOCKS["hours"](k) for k in range(20, 52, 4)], "1d", [0] + [1] * 6 + [7]),
        ([CLOCKS["hours"](k) for k in range(0, 48, 6)], "1d --delay 12h", [0] * 4 + [2] * 4),
        ([CLOCKS["hours"](k) for k in range(0, 48, 6)], "1d --delay 2", [0] * 4 + [2] * 4),
        ([f"2024-03-{d}T{h}:00+02:00" for d in (10, 11) for h in ("00", 23)], "1d", [0, 0, 2, 2]),
        ([f"2024-03-{d} {h}:00" for d in (10, 11) for h in (12, 24)], "1d", [0, 0, 2, 2]),
        ([CLOCKS["days"](k) for k in range(4, 8)], "1w", [0, 0, 2, 2]),
        ([CLOCKS["months"](k) for k in range(1, 7)], "1q", [0, 0, 2, 2, 2, 5]),
        ([CLOCKS["months"](k) for k in range(1, 7)], "3", [0, 0, 0, 3, 3, 3]),
        (range(5), "2", [0, 0, 2, 2, 4]),
        (range(5), "2 --time none", [0, 0, 2, 2, 4]),
    ],
)
def test_rows_of_one_period_are_issued_together(times, flags, n, tmp_path):
    source = write(tmp_path / "t.csv", "time,forecast,outcome", [(t, 1, 2) for t in times])
    result = replayed(source, "--issued-every", *flags.split())
    assert (column(result, "n"), list(result["streams"])) == (n, ["t"])


def test_a_window_for_each_place_in_the_period(tmp_path):
    rows = [(CLOCKS["hours"](k), 1, 2) for k in range(0, 48, 12)]
    source = write(tmp_path / "t.csv", "time,forecast,outcome", rows)
    result = replayed(source, "--issued-every", "1d", "--horizon", "steps")
    assert (column(result, "n"), list(result["streams"])) == ([0, 0, 1, 1], ["t", "t@1", "t@2"])


@pytest.mark.parametrize(
    ("name", "label"), [("lead", "48h"), ("lead_hours", "48"), ("horizon", "D+2"), ("lead", "t+2")]
)
def test_horizons_in_units(name, label, tmp_path):
    rows = [(CLOCKS["days"](k), label, 1, 2) for k in range(4)]
    result = replayed(write(tmp_path / "t.csv", f"date,{name},forecast,outcome", rows))
    assert column(result, "n") == [0, 0, 1, 2]


def test_series_of_different_steps_share_a_file(tmp_path):
    rows = [
        (clock, CLOCKS[clock](issued + 2), CLOCKS[clock](issued), 1, 2)
        for clock in ("days", "months")
        for issued in range(8)
    ]
    result = replayed(write(tmp_path / "t.csv", "unique_id,ds,cutoff,m,y", rows), "--delay", 1)
    assert column(result, "n") == [0, 0, 0, 1, 2, 3, 4, 5] * 2


def test_a_column_that_only_sounds_like_an_issue_time_is_left_alone(tmp_path):
    rows = [(CLOCKS["days"](k), "2030-01-01", "LHR", 7, 1, 2) for k in range(3)]
    result = replayed(
        write(tmp_path / "t.csv", "date,created,origin,cutoff,forecast,outcome", rows)
    )
    assert (result["assumed"]["kind"], column(result, "n")) == ("in_turn", [0, 1, 2])


def test_the_hour_that_comes_twice_keeps_its_order(tmp_path):
    times = [f"2023-10-29 02:{minute:02}" for minute in (0, 15, 30, 45)] * 2
    source = write(tmp_path / "t.csv", "time,forecast,outcome", [(t, 1, 2) for t in times])
    result = replayed(source, "--id", "time")
    assert (column(result, "n"), len(set(column(result, "id", str)))) == ([*range(8)], 8)


def test_more_horizons_than_a_stream_has_windows(tmp_path):
    rows = [("a", k, 0, 1, 2) for k in range(1, 1100)]
    result = replayed(write(tmp_path / "t.csv", "unique_id,ds,cutoff,m,y", rows))
    assert (result["streams"]["a"]["pairs"], result["streams"]["a@900+"]["pairs"]) == (1099, 200)


def test_a_delay_in_time_equals_that_in_pairs(tmp_path):
    rows = [(CLOCKS["days"](k), k, k % 3) for k in range(9)]
    source = write(tmp_path / "t.csv", "date,forecast,outcome", rows)
    assert replayed(source, "--delay", "2d")["rows"] == replayed(source, "--delay", 2)["rows"]


def test_feed_and_import_give_what_replay_gives(service, client, rng, tmp_path):
    expected = run(tmp_path / "t.csv", random_rows(rng, 0), CLOCKS["months"], False, "--delay", 1)
    fed = invoke("feed", tmp_path / "t.csv", "--delay", 1, "--ingest", service.ingest).stdout
    assert expected["assumed"]["statement"] in fed
    renamed = (
        (tmp_path / "t.csv").read_text().replace("\na,", "\nold-a,").replace("\nb,", "\nold-b,")
    )
    (tmp_path / "t.csv").write_text(renamed)
    invoke("import", tmp_path / "t.csv", "--ingest", service.ingest)
    for stream, horizon in product("ab", range(4)):
        served, own = (
            client.stats(stream, horizon=horizon),
            expected["streams"][f"{stream}@{horizon}"],
        )
        only_in_tables = {"wape", "mase", "rmse", "bias", "pinball", "outcome_size"}
        assert [n for n in own.keys() - only_in_tables if served[n] != own[n]] == []
        assert client.stats(f"old-{stream}", horizon=horizon)["n"] == own["n"]


def pinball(rows):
    y = np.array([float(row["outcome"]) for row in rows])[:, None]
    q = np.array([[float(row[f"q{level:g}"]) for level in LEVELS] for row in rows])
    return (((y <= q) - LEVELS) * (q - y)).mean(axis=1), (q[:, 0] <= y.T[0]) & (y.T[0] <= q[:, -1])


@pytest.mark.slow
def test_the_monthly_coverages():
    rows = replayed(data_file("monthly.csv"))["rows"]
    n, y, low, high = (
        np.array([float(row[name]) for row in rows]) for name in ("n", "outcome", "low", "high")
    )
    covered = (low <= y) & (y <= high)
    found = [
        (own.sum(), round(100 * covered[own].mean(), 1)) for own in ((n > 1) & (n < 10), n > 9)
    ]
    assert found == [(9792, 46.5), (22644, 69.1)]


@pytest.mark.slow
def test_the_day_ahead_losses():
    flags = "--issued-every", "1d", "--levels", ",".join(map(str, LEVELS))
    rows = replayed(data_file("day-ahead.csv"), *flags)["rows"]
    for market, loss in (("NP", 0.53484), ("PJM", 0.97668)):
        own = [row for row in rows if row["stream"] == market and int(row["n"]) >= 100]
        assert pinball(own)[0].mean() == pytest.approx(loss, abs=1e-5)
