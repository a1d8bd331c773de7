"""What streamuq needs of its dependencies, and of systems other than Linux."""

import ntpath
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from streamuq.cli import main
from streamuq.cluster.runtime import private_environment
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def allows(name, version):
    [found] = [r for r in map(Requirement, PROJECT["dependencies"]) if r.name == name]
    return version in found.specifier


@pytest.mark.parametrize("flag", ["allow_insecure", "smooth"])
def test_false_in_the_environment_is_false(monkeypatch, flag):
    for text, value in {"false": False, "0": False, "off": False, "true": True}.items():
        monkeypatch.setenv(f"STREAMUQ_{flag.upper()}", text)
        assert main.commands["serve"].make_context("serve", []).params[flag] is value
    assert not allows("click", "8.2.1")


def test_numba_has_an_upper_bound():
    assert not allows("numba", "0.999")


def test_reading_parquet_brings_the_time_zones():
    assert "tzdata" in PROJECT["optional-dependencies"]["files"]


def test_rays_home_is_private_on_windows_too(monkeypatch):
    with private_environment() as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        assert Path(ntpath.expanduser("~"), "ray_bootstrap_config.yaml").exists()
