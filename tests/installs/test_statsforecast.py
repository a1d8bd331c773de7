"""Nixtla's own libraries, which want an older pandas than the other tests have."""

from statsforecast import StatsForecast, models
from utilsforecast import data, evaluation, losses

import streamuq


def test_statsforecast_goes_in_and_utilsforecast_evaluates_what_comes_out():
    series = data.generate_series(6, min_length=80, max_length=90)
    table = StatsForecast([models.Naive(), models.HistoricAverage()], "D").cross_validation(
        h=3, df=series, n_windows=30, step_size=1
    )
    result = streamuq.calibrate(table, names="nixtla", levels=[0.05, 0.95])
    scores = evaluation.evaluate(
        result, [losses.coverage], models=["Naive", "HistoricAverage"], level=[90], agg_fn="mean"
    )
    assert 0.8 < scores["HistoricAverage"].mean() < 0.99
