import numpy as np
import pandas as pd
import pytest

from simulators.studies.accuracy import peers
from simulators.studies.accuracy.long_streams import Stream
from simulators.studies.accuracy.scoring import Score, cells, judged


@pytest.fixture
def hourly(rng):
    times = pd.date_range("2025-01-01 05:00", periods=240, freq="h").strftime("%Y-%m-%d %H:%M")
    forecasts = rng.normal(50, 5, len(times))
    return pd.DataFrame({"time": times, "forecast": forecasts, "outcome": rng.normal(forecasts)})


def test_the_loss_and_the_coverage_of_known_quantiles():
    quantiles = np.array([[0.0, 1, 2], [0, 1, 2]])
    rows = judged(pd.DataFrame({"outcome": [2, 3]}), quantiles, np.array([0.05, 0.5, 0.95]))
    assert [*rows["loss"]] == pytest.approx([(0.1 + 0.5) / 3, (0.15 + 1 + 0.95) / 3])
    assert [*rows["in_90"]] == [True, False]


def test_losses_are_multiples_of_the_first_and_the_least_is_bold():
    scores = Score(2, 0.9), Score(3, 0.804), Score(1)
    assert cells(scores) == ["2.000 (90)", "1.500 (80)", "**0.500**"]


@pytest.mark.parametrize("delay", [0, 30, None])
def test_a_peer_knows_as_many_outcomes_as_the_methods(hourly, delay):
    stream = Stream("", "", delay)
    known = stream.known(hourly)
    assert [*stream.scored(hourly, "residual")["n"]] == [*known[known >= 100]]


def test_crepes_sees_no_outcome_that_is_unknown(hourly):
    known = Stream("", "", 30).known(hourly)
    spoiled = hourly.assign(outcome=hourly["outcome"].mask(hourly.index.isin(range(180, 200)), 1e6))
    before, after = (peers.by_crepes(rows, known, 100)["loss"] for rows in (hourly, spoiled))
    assert before.loc[200:210].equals(after.loc[200:210])
    assert not before.loc[211:].equals(after.loc[211:])
