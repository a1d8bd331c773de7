"""What streamuq needs of its dependencies, and of systems other than Linux."""

import ntpath
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamuq.cli import main
from streamuq.cluster.runtime import private_environment
from tests.support import run


@pytest.mark.parametrize("flag", ["allow_insecure", "smooth"])
def test_false_in_the_environment_is_false(monkeypatch, flag):
    for text, value in {"false": False, "0": False, "off": False, "true": True}.items():
        monkeypatch.setenv(f"STREAMUQ_{flag.upper()}", text)
        assert main.commands["serve"].make_context("serve", []).params[flag] is value


def test_parquet_is_read_on_a_system_without_a_database_of_time_zones(tmp_path):
    times = pa.array([0, 3600], pa.timestamp("s", "Europe/Berlin"))
    pq.write_table(pa.table({"time": times, "forecast": [1, 2], "outcome": [2, 3]}), tmp_path / "a")
    # As on Windows.
    run("calibrate", "a", "--out", "b.csv", cwd=tmp_path, env=os.environ | {"PYTHONTZPATH": ""})
    assert "1970-01-01T01:00:00+01:00" in (tmp_path / "b.csv").read_text()


def test_rays_home_is_private_on_windows_too(monkeypatch):
    with private_environment() as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        assert Path(ntpath.expanduser("~"), "ray_bootstrap_config.yaml").exists()
