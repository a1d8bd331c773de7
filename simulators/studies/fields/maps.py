"""The picture: one day above, and the whole period below."""

from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure


def draw(forecast: xr.DataArray, rain: xr.DataArray, result: xr.Dataset, path: Path) -> None:
    day = result.isel(time=-1)
    upper, threshold = day.quantiles.isel(quantile=-1), day.exceedance.isel(threshold=0)
    amounts = {"cmap": "Blues", "vmin": 0, "vmax": float(upper.max())}
    panels = {
        "last day: network, mm": (forecast.sel(time=day.time), amounts),
        "last day: outcome, mm": (rain.sel(time=day.time), amounts),
        f"last day: {upper['quantile'].item():.0%} quantile, mm": (upper, amounts),
        f"last day: P(above {threshold.threshold.item():g} mm)": (threshold, amounts | {"vmax": 1}),
        "mean CRPS, mm": (result.mean_crps, {}),
        "miscalibration (MCB), mm": (result.mcb, {}),
        "discrimination (DSC), mm": (result.dsc, {}),
        "CPA": (result.cpa, {}),
    }
    figure = Figure((14, 5.5), layout="constrained")
    for ax, (title, (field, style)) in zip(figure.subplots(2, 4).flat, panels.items(), strict=True):
        figure.colorbar(ax.pcolormesh(field.lon, field.lat, field, **style))
        ax.set(title=title, xlabel="longitude", ylabel="latitude")
        ax.label_outer()
    figure.savefig(path, dpi=90)
