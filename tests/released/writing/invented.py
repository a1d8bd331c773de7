"""Small invented tables. The archive keeps them, so the generator's version does not matter."""

import numpy as np
import pandas as pd

import streamuq


def day(number):
    return pd.Timestamp("2024-02-05") + pd.to_timedelta(number, "D")


def tables():
    rng = np.random.default_rng(1)
    runs = _runs(rng, {"a": (0, 1), "b": (6, 8)}, 14, 3)
    long_runs = _runs(rng, {"a": (0, 1)}, 48, 2)
    ahead = (long_runs["date"] - long_runs["cutoff"]).dt.days
    made = {
        "daily": _daily(rng),
        "hourly": _hourly(rng),
        "untimed": _untimed(rng),
        "shops": _panel(rng, {"a": (0, 1), "b": (0, 30), "c": (9, 0.4), "d": (20, 5)}, 24),
        "runs": runs,
        "horizons": long_runs.drop(columns="cutoff").assign(horizon=ahead),
        "forecasts": runs.drop(columns="outcome"),
        "outcomes": runs[["stream", "date", "outcome"]].dropna().drop_duplicates(),
        "nixtla": _nixtla(rng),
        "models": _models(rng),
        "grid": _grid(rng),
        "drifting": _drifting(rng),
    }
    made["drawn"] = streamuq.calibrate(runs, scenarios=5, levels=[0.5])
    return {name: _rounded(table) for name, table in made.items()}


def job_tables():
    """Streams that start at different times, one of them after the folders are stored."""
    rng, streams = np.random.default_rng(2), {"a": (0, 1), "b": (0, 20), "c": (15, 3), "d": (23, 2)}
    return {"issued": _rounded(_runs(rng, streams, 28, 3)), "in-turn": _panel(rng, streams, 28)}


def _rounded(table):
    return table.round(dict.fromkeys(table.select_dtypes(float), 2))


def _series(rng, count, size=1.0):
    forecast = 22 + 7 * np.sin(np.arange(count) / 4 + rng.uniform(0, 6)) + rng.normal(0, 1.5, count)
    outcome = forecast + 0.5 + forecast / 15 * rng.standard_t(6, count)
    table = pd.DataFrame({"forecast": size * forecast, "outcome": size * outcome}).round(2)
    table.insert(0, "date", day(np.arange(count)))
    return table


def _daily(rng):
    """With ties, a week that is absent, outcomes that are missing, and some yet to come."""
    table = _series(rng, 72).round({"forecast": 0, "outcome": 1})
    table.loc[[12, 50, 51, 70, 71], "outcome"] = None
    return table.drop(range(30, 37))


def _hourly(rng):
    """Its errors follow the time of day, and it grows out of its pool."""
    table, hours = _series(rng, 264), np.arange(264)
    table["outcome"] += 4 * np.sin(hours * np.pi / 12)
    table["date"] = day(0) + pd.to_timedelta(hours, "h")
    return table.rename(columns={"date": "time"}).drop(range(100, 104))


def _untimed(rng):
    """Its errors persist, which calls for a warning, and one cell is no number."""
    table = _series(rng, 60).drop(columns="date")
    table["outcome"] = (table["forecast"] + rng.normal(0, 1, 60).cumsum()).round(2).astype(object)
    table.loc[20, "outcome"] = "broken"
    return table


def _panel(rng, streams, days):
    """`streams` gives each one's first day and its size."""
    parts = [
        _series(rng, days, size).assign(stream=name)[first:]
        for name, (first, size) in streams.items()
    ]
    return pd.concat(parts, ignore_index=True)[["stream", "date", "forecast", "outcome"]]


def _runs(rng, streams, days, horizons):
    """Each day's forecasts for the next few days. The last outcomes are yet to come."""
    panel = _panel(rng, streams, days + horizons)
    parts = [
        panel.assign(
            cutoff=panel["date"] - pd.Timedelta(days=ahead),
            forecast=panel["forecast"] * rng.normal(1, 0.04 * ahead, len(panel)),
        )
        for ahead in range(1, horizons + 1)
    ]
    table = pd.concat(parts, ignore_index=True)
    starts = table["stream"].map({name: day(first) for name, (first, _) in streams.items()})
    table = table[table["cutoff"].between(starts, day(days - 1))].copy()
    table.loc[table["date"] >= day(days), "outcome"] = None
    order = ["stream", "cutoff", "date"]
    return table.sort_values(order, ignore_index=True)[[*order, "forecast", "outcome"]]


def _nixtla(rng):
    names = {"stream": "unique_id", "date": "ds", "outcome": "y", "forecast": "Theta"}
    table = _runs(rng, {"a": (0, 1), "b": (0, 3)}, 9, 2).rename(columns=names)
    return table.assign(Naive=table["Theta"] * rng.normal(1, 0.1, len(table)))


def _models(rng):
    """Three models, and errors that are larger at night."""
    table, night = _series(rng, 110).rename(columns={"forecast": "a"}), rng.random(110) < 0.5
    table["outcome"] += night * rng.normal(0, 6, 110)
    others = {name: table["a"] + rng.normal(bias, 2, 110) for name, bias in (("b", 1), ("c", -2))}
    return table.assign(**others, shift=np.where(night, "night", "day"), wind=rng.gamma(2, 2, 110))


def _grid(rng):
    """Two by two points, of which one is masked and one has a gap."""
    parts = [_series(rng, 32).assign(y=y, x=x) for y in (50, 51) for x in (7, 8)]
    table = pd.concat(parts, ignore_index=True).rename(columns={"date": "time"})
    table["far"] = table["forecast"] + rng.normal(0, 2, len(table))
    table.loc[[10, 11, *range(96, 128)], "outcome"] = None
    return table


def _drifting(rng):
    """A stream for each way of going wrong, and one that stays right."""
    parts = []
    for name in (
        *("steady", "shifted", "passing", "wider", "narrower"),
        *("blind", "soaring", "absurd", "stuck", "units"),
    ):
        count = 900 if name == "blind" else 620
        steps = np.arange(count)
        late, spell = steps >= 300, (steps >= 300) & (steps < 360)
        x, noise = rng.normal(50, 10, count), rng.normal(0, 2, count)
        x += (name == "soaring") * late * (steps - 280.0)
        y = {
            "shifted": x + noise + 5 * late,
            "passing": x + noise - 5 * spell,
            "wider": x + noise * np.where(late, 3, 1),
            "narrower": x + noise * np.where(late, 0.3, 1),
            "blind": np.where(late, 50 + noise, x + 5 * noise),
            "absurd": np.where(steps == 300, 1e7, x + noise),
            "stuck": np.where(spell, 47.0, x + noise),
            "units": (x + noise) * np.where(spell, 1000, 1),
        }.get(name, x + noise)
        times = day(0) + pd.to_timedelta(steps, "h")
        parts.append(pd.DataFrame({"stream": name, "time": times, "forecast": x, "outcome": y}))
    return pd.concat(parts, ignore_index=True).round({"forecast": 1, "outcome": 1})
