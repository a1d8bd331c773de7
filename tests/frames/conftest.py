import pandas as pd
import pytest

from tests.replaying import invoke


def sample(folder, kind, dates):
    invoke("sample", folder / f"{kind}.csv", "--kind", kind)
    return pd.read_csv(folder / f"{kind}.csv", parse_dates=dates)


@pytest.fixture
def hourly(tmp_path):
    table = sample(tmp_path, "day-ahead", ["time"])
    return table[table["time"].dt.hour % 4 == 0].reset_index(drop=True)


@pytest.fixture
def monthly(tmp_path):
    table = sample(tmp_path, "cross-validation", ["ds", "cutoff"]).drop(columns="Naive")
    kept = (table["unique_id"] < "item05") & ((table["ds"] - table["cutoff"]).dt.days < 100)
    return table[kept].reset_index(drop=True)


@pytest.fixture
def retail(tmp_path):
    """Four stores with two items each, and the last 14 cutoffs."""
    table = sample(tmp_path, "retail", ["ds", "cutoff"])
    kept = (table["item"] < "item03") & (table["cutoff"] >= table["cutoff"].unique()[-14])
    return table[kept].reset_index(drop=True)
