"""The worked example for grids, on a small one."""

from simulators.studies.fields.__main__ import calibrated, forecast_and_rain
from simulators.studies.fields.maps import draw


def test_the_network_learns_and_its_calibrated_fields_score_better(tmp_path):
    forecast, rain = forecast_and_rain(160, (4, 5))
    result = calibrated(forecast, rain)
    assert result.cpa.mean() > 0.8
    assert result.mean_crps.mean() < 0.8 * result.mae.mean()
    draw(forecast, rain, result, tmp_path / "maps.png")
    assert (tmp_path / "maps.png").stat().st_size > 10_000
