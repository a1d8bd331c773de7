import subprocess
import sys

import pytest

from tests.browser import opened_page
from tests.support import ROOT, run


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("many") / "many.csv"
    command = [
        sys.executable,
        "-m",
        "simulators.generators.streams",
        "gamma",
        "abrupt-drift",
        "trending",
    ]
    path.write_bytes(subprocess.check_output([*command, "--rows", "700"], cwd=ROOT))
    return path


@pytest.mark.parametrize(
    "workers", [("--jobs", 2), pytest.param(("--ray", "local"), marks=pytest.mark.slow)]
)
def test_workers_change_no_result(source, tmp_path, workers):
    def replayed(*flags):
        outputs = "--out", tmp_path / "o", "--report", tmp_path / "r"
        printed = run("replay", source, "--delay", 3, "--json", *outputs, *flags)
        return printed.stdout, (tmp_path / "o").read_text(), (tmp_path / "r").read_text()

    assert replayed(*workers) == replayed()


@pytest.mark.slow
def test_compare_gives_the_same_ranking_with_workers(source):
    command = "compare", source, "--methods", "easyuq,residual", "--json"
    assert run(*command, "--jobs", 2).stdout == run(*command).stdout


@pytest.mark.slow
@pytest.mark.parametrize("command", [("replay", "--jobs", 2), ("compare", "--methods", "residual")])
def test_reports_are_written_and_open_cleanly(source, tmp_path, command):
    report = tmp_path / "report.html"
    run(*command, source, "--delay", 2, "--report", report)
    with opened_page() as page:
        page.goto(report.as_uri())
        assert "Did it drift?" in page.inner_text("body")
        assert page.locator("svg").count() > 20
        assert (page.problems, page.requested) == ([], [report.as_uri()])
    assert "overwrite" in run(*command, source, "--report", source, check=False).stderr
