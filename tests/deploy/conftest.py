import os
import shutil
import subprocess

import pytest


@pytest.fixture(scope="session")
def need():
    def find(name):
        if not (path := shutil.which(name)):
            reason = f"{name} is not installed; .ci/run shows how to get it"
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
        return path

    return find


@pytest.fixture(scope="session")
def tool(need):
    """Runs a program that must succeed, and returns all that it printed."""

    def run(name, *arguments, **options):
        command = [need(name), *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout + result.stderr

    return run
