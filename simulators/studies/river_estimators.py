"""90% intervals beside river's jackknife: the table in docs/guides/river.md."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from river import compose, conf, datasets, linear_model, preprocessing

from simulators.tables import row, table
from streamuq.river import CalibratedRegressor, Coverage, IntervalScore

Cases = list[tuple[dict[str, float], float]]
COVERAGE = 0.9
# Learned from but not scored: no method has an interval at first.
WARM_UP = 50
METHODS = ("jackknife", "jackknife, window 1000", "conformal-idr", "residual", "adaptive", "neural")


def heteroscedastic(n: int = 5000, seed: int = 0) -> Cases:
    """A line whose noise grows with its level."""
    rng = np.random.default_rng(seed)
    levels = rng.uniform(0, 10, n).tolist()
    return [({"level": level}, 2 * level + rng.normal(0, 0.1 + 0.5 * level)) for level in levels]


def lagged(dataset: Iterable[Any], lags: tuple[int, ...]) -> Cases:
    """A series whose only feature is its time, as a regression on its own past."""
    series = [float(y) for _, y in dataset]
    steps = range(max(lags), len(series))
    return [({f"lag {lag}": series[t - lag] for lag in lags}, series[t]) for t in steps]


def numeric(dataset: Iterable[Any]) -> Cases:
    return [({k: v for k, v in x.items() if isinstance(v, int | float)}, y) for x, y in dataset]


STREAMS: dict[str, Callable[[], Cases]] = {
    "heteroscedastic": heteroscedastic,
    "TrumpApproval": lambda: numeric(datasets.TrumpApproval()),
    "ChickWeights": lambda: numeric(datasets.ChickWeights()),
    "WaterFlow": lambda: lagged(datasets.WaterFlow(), (1, 2)),
    "AirlinePassengers": lambda: lagged(datasets.AirlinePassengers(), (1, 12)),
    "SP500Stocks": lambda: numeric(datasets.SP500Stocks()),
}


def score(cases: Cases, method: str) -> tuple[float, float, float]:
    """The coverage, the mean width and the mean interval score."""
    linear = linear_model.LinearRegression(intercept_lr=0.1)
    regressor: Any = compose.Pipeline(preprocessing.StandardScaler(), linear)
    jackknife = method.startswith("jackknife")
    model: Any = (
        conf.RegressionJackknife(regressor, COVERAGE, 1000 if "window" in method else None)
        if jackknife
        else CalibratedRegressor(regressor, method=method)
    )
    covered, scored, widths = Coverage(COVERAGE), IntervalScore(COVERAGE), []
    for step, (x, y) in enumerate(cases):
        if step >= WARM_UP:
            interval = (
                model.predict_one(x, with_interval=True)
                if jackknife
                else model.predict_interval_one(x, COVERAGE)
            )
            covered.update(y, interval)
            scored.update(y, interval)
            widths.append(interval.width)
        model.learn_one(x, y)
    return covered.get(), float(np.mean(widths)), scored.get()


def main() -> None:
    table("stream (cases)", *METHODS, "best")
    for name, load in STREAMS.items():
        cases = load()
        results = {method: score(cases, method) for method in METHODS}
        cells = [f"{c:.1%} / {width:.2f} / {s:.2f}" for c, width, s in results.values()]
        row(f"{name} ({len(cases):,})", *cells, min(results, key=lambda m: results[m][2]))


if __name__ == "__main__":
    main()
