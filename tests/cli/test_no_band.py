"""`--no-band` in the result, the rows and the report of a replay."""

import pytest

from simulators.generators import streams
from streamuq.batch import summary
from tests.replaying import invoke, replayed, write

COLUMNS = "band_low", "band_high", "thickness", "epistemic"


@pytest.fixture
def table(tmp_path, rng):
    rows = [(name, *pair) for name in "ab" for pair in zip(*streams.gamma(25, rng), strict=True)]
    write(tmp_path / "table.csv", "stream,forecast,outcome", rows)
    return tmp_path / "table.csv"


def test_only_the_bands_columns_are_empty(table):
    whole, bare = replayed(table), replayed(table, "--no-band")
    assert bare["rows"] == [row | dict.fromkeys(COLUMNS, "") for row in whole["rows"]]
    assert bare["summary"]["overall"] == whole["summary"]["overall"] | {"band_coverage": None}


def test_the_flags_overrule_the_file_and_the_summary_counts_the_streams_with_a_band(table):
    config = table.with_name("c.toml")
    config.write_text("[defaults]\nband = false\n[streams.a]\nband = true")
    result = replayed(table, "--config", config)
    a, b = summary.whole_streams(result["streams"]).values()
    assert b["band_coverage"] is None
    assert result["summary"]["overall"]["band_coverage"] == pytest.approx(a["band_coverage"])
    assert replayed(table, "--config", config, "--band")["streams"]["b"]["band_coverage"]


def test_the_printout_and_the_report_claim_no_band(table):
    report = table.with_name("report.html")
    printed = invoke("replay", table, "--no-band", "--report", report).stdout
    assert next(line for line in printed.splitlines() if "all 2" in line).split()[-1] == "-"
    assert "made without a band" in report.read_text()
    assert "epistemic" not in report.read_text()
