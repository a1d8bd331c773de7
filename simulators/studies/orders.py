"""IDR under the partial orders: its guarantee, its cost, and its CRPS on a real ensemble.

Run it with `python -m simulators.studies.orders --data FOLDER`.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from simulators.generators.streams import Floats
from simulators.tables import row, table
from streamuq import Calibrator, verify
from streamuq.archive.partial.orders import ORDERS
from streamuq.calibration.calibrator import Forecast
from streamuq.distributions import Prediction
from streamuq.methods.ordered.method import ORDERED_METHODS

# The first predictions of the real stream come from too few days to judge a method by.
_UNSCORED = 100


def simulated(n: int, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Ensembles whose spread widens the outcome both ways, so that no order is quite right."""
    centre, spread = rng.normal(size=n), rng.uniform(0.2, 0.8, n)
    return rng.normal(centre[:, None], spread[:, None], (n, size)), rng.normal(centre, spread)


def forecasts_of(members: Floats, order: str | None) -> list[Forecast]:
    """Without an order, the forecast is the ensemble's mean."""
    if order is None:
        return [*members.mean(axis=1).tolist()]
    return [{str(k): value for k, value in enumerate(own)} for own in members.tolist()]


def streamed(calibrator: Calibrator, forecasts: list[Forecast], y: Floats) -> list[Prediction]:
    issued = []
    for forecast, outcome in zip(forecasts, y.tolist(), strict=True):
        issued.append(calibrator.predict(forecast))
        calibrator.learn(forecast, outcome, prediction=issued[-1])
    return issued


def guarantee(rng: np.random.Generator, window: int = 200, cases: int = 5000) -> None:
    table("order", "band's 50% interval covers", "80%", "90%", "mean thickness")
    members, y = simulated(window + cases, 5, rng)
    for order in ORDERS:
        issued = streamed(Calibrator(window, order=order), forecasts_of(members, order), y)
        bands, covered = [each.band for each in issued[window:]], []
        for coverage in (0.5, 0.8, 0.9):
            low, high = np.transpose([band.interval(coverage) for band in bands])
            covered.append(f"{np.mean((low <= y[window:]) & (y[window:] <= high)):.1%}")
        row(f"`{order}`", *covered, f"{np.mean([band.thickness for band in bands]):.2f}")


def milliseconds(order: str, members: Floats, y: Floats, window: int) -> float:
    """What one `conformal-idr` prediction takes."""
    calibrator, forecasts = Calibrator(window, order=order), forecasts_of(members, order)
    for forecast, outcome in zip(forecasts[:window], y.tolist(), strict=False):
        calibrator.learn(forecast, outcome)
    start = time.process_time()
    for forecast in forecasts[window:]:
        calibrator.predict(forecast)
    return 1000 * (time.process_time() - start) / (len(forecasts) - window)


def cost(rng: np.random.Generator) -> None:
    table("window", *(f"`{order}`, ms" for order in ORDERS), "`convex` on useless members, ms")
    for window in (250, 1000, 2000):
        members, y = simulated(window + 10, 10, rng)
        times = [milliseconds(order, members, y, window) for order in ORDERS]
        times.append(milliseconds("convex", members, rng.permutation(y), window))
        row(f"{window:,}", *(f"{each:,.0f}" for each in times))


def rain(folder: Path) -> None:
    values = np.loadtxt(folder / "rain-ensemble.csv", delimiter=",", skiprows=1)
    y, members = values[:, 0], values[:, 1:]
    table("covariates", *(f"CRPS of `{m}`" for m in ORDERED_METHODS), "mean thickness", "seconds")
    for order in (None, *ORDERS):
        scores = []
        for method in ORDERED_METHODS:
            calibrator, start = Calibrator(method=method, order=order), time.process_time()
            issued = streamed(calibrator, forecasts_of(members, order), y)[_UNSCORED:]
            seconds = time.process_time() - start
            scores.append(f"{verify.crps(issued, y[_UNSCORED:]).mean():.3f}")
        thickness = np.mean([each.band.thickness for each in issued])
        row(f"`{order}`" if order else "the mean", *scores, f"{thickness:.2f}", f"{seconds:.1f}")
    print(f"\nThe raw ensemble scores {verify.crps(members, y)[_UNSCORED:].mean():.3f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure IDR under the partial orders.")
    parser.add_argument("--data", type=Path, help="the folder of rain-ensemble.csv")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    guarantee(rng)
    cost(rng)
    if arguments.data:
        rain(arguments.data)


if __name__ == "__main__":
    main()
