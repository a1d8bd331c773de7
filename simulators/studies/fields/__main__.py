"""Train a small convolutional network on invented rain, and calibrate its fields.

python -m simulators.studies.fields [--jobs N] [--picture FILE]
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

from simulators.studies.fields.network import Network
from simulators.studies.fields.weather import moisture_and_rain
from simulators.tables import row, table
from streamuq import grid


def forecast_and_rain(days: int, shape: tuple[int, int]) -> tuple[xr.DataArray, xr.DataArray]:
    """On days that the network was not trained on, since its errors there would be too small."""
    rng = np.random.default_rng(0)
    network = Network(rng)
    network.train(*moisture_and_rain(300, shape, rng), 400, rng)
    moisture, rain = moisture_and_rain(days, shape, rng)
    coords = {
        "time": np.datetime64("2024-01-01") + np.arange(days) * np.timedelta64(1, "D"),
        "lat": 40.0 + np.arange(shape[0]),
        "lon": 0.0 + np.arange(shape[1]),
    }
    forecast = xr.DataArray(np.maximum(network.predict(moisture), 0), coords, attrs={"units": "mm"})
    return forecast, forecast.copy(data=rain)


def calibrated(forecast: xr.DataArray, rain: xr.DataArray, jobs: int = 1) -> xr.Dataset:
    """Learn the first half of the days, and predict the second."""
    half = len(forecast) // 2
    return grid.calibrate(
        forecast[half:],
        rain,
        history=(forecast[:half], rain),
        learn=False,
        method="easyuq",
        bounds=(0, None),
        above=[1],
        jobs=jobs,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    forecast, rain = forecast_and_rain(600, (10, 14))
    result = calibrated(forecast, rain, arguments.jobs)
    table("map", "least", "mean", "most")
    for name in ("mae", "mean_crps", "mcb", "dsc", "unc", "cpa", "coverage"):
        values = result[name].values
        row(name, *(f"{value:.3f}" for value in (values.min(), values.mean(), values.max())))
    if arguments.picture:
        # Only the picture needs matplotlib.
        from simulators.studies.fields.maps import draw

        draw(forecast, rain, result, arguments.picture)


if __name__ == "__main__":
    main()
