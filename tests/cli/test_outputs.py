"""Where results go, and what becomes of users' text there."""

import csv
import itertools
import json
import logging
import os
import re
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from streamuq import plot, verify
from streamuq._text import escape_controls
from streamuq.cli import main
from streamuq.service import logs

CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202e]")
NAMES = "a\x1b[2J", r"a\x1b[2J", "b\x9b\x07\u202e", "=1", "'=1", "zürich 東京"
SHOWN = r"a\x1b[2J", r"a\x5cx1b[2J", r"b\x9b\x07\u202e"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text("id,forecast,outcome\n1,1,2\n")
    Path("other.csv").write_text("id,outcome\n1,2\n")
    Path("c.toml").write_text("[defaults]\n")
    Path("link").symlink_to("c.toml")
    Path("here").symlink_to(".")
    Path("to-new").symlink_to("new")
    os.link("in.csv", "hard")
    return tmp_path


def invoke(*arguments, charset="utf-8"):
    return CliRunner(charset).invoke(main, arguments, catch_exceptions=False)


def write_names(names, rows=1):
    with open("names.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [("stream", "id", "h", "forecast\x1b", "outcome", "f\x1b")]
            + [(n, f"\x1b{k}", "\x07", k % 7, k % 5, "c\x1b") for n in names for k in range(rows)]
        )
    return "replay", "names.csv", "--id", "id", "--horizon", "h"


@pytest.mark.parametrize(
    "command",
    [
        "replay in.csv --out new --report new",
        "replay in.csv --out new --report here/new",
        "replay in.csv --out new --report to-new",
        "replay in.csv --out c.toml --config c.toml",
        "replay in.csv --report here/c.toml --config link",
        "replay in.csv --out hard",
        "replay in.csv --outcomes other.csv --join id --out here/other.csv",
        "compare in.csv --report c.toml --config c.toml",
    ],
)
def test_an_output_may_not_be_an_input_or_the_other_output(folder, command):
    def contents():
        return {path: path.read_bytes() for path in folder.iterdir() if path.is_file()}

    before, result = contents(), invoke(*command.split())
    assert (result.exit_code, "overwrite" in result.stderr, contents()) == (1, True, before)


def test_an_output_may_not_be_the_file_on_standard_input(monkeypatch):
    with open("in.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        with pytest.raises(Exception, match="overwrite"):
            main(["replay", "-", "--out", "in.csv"], standalone_mode=False)


def test_both_outputs_may_be_discarded():
    assert invoke("replay", "in.csv", "--out", os.devnull, "--report", os.devnull).exit_code == 0


def test_control_characters_stay_text_and_names_stay_distinct():
    command = write_names(NAMES)
    terminal = invoke(*command, "--out", "o.csv", "--report", "r.html").output
    for text in (terminal, *(Path(name).read_text("utf-8") for name in ("o.csv", "r.html"))):
        assert not CONTROLS.search(text)
        assert [name in text for name in (*SHOWN, NAMES[-1])] == [True] * 4
    with open("o.csv", encoding="utf-8") as file:
        assert len({row["stream"] for row in csv.DictReader(file)}) == len(NAMES)
    exact = json.loads(invoke(*command, "--json").stdout)["streams"]
    assert [name for name, stats in exact.items() if stats["horizon"] is None] == list(NAMES)


def test_features_stay_text_in_the_pictures_of_a_report():
    invoke(*write_names(NAMES[:1], 150), "--features", "f\x1b", "--report", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert r'aria-label="Local p-p curves by f\x1b"' in page
    assert not CONTROLS.search(page)


@pytest.mark.parametrize("count", [3, 7], ids=["few", "many"])
def test_names_stay_text_in_plots(count):
    names = [*NAMES[:3], *"wxyz"][:count]
    parts = dict.fromkeys(names, verify.Decomposition(1.0, 0.5, 0.5, 1.0))
    ax = plot.mcb_dsc(parts, ax=Figure().subplots())
    legend = " ".join(text.get_text() for text in ax.get_legend().get_texts())
    assert all(f" {name}: CRPS" in legend for name in SHOWN)


def test_escaping_keeps_all_names_apart_and_ordinary_ones_as_they_are():
    parts = "\\", "x", "1b", "5c", "\x1b", "\n", "n"
    names = {"".join(chosen) for k in range(6) for chosen in itertools.product(parts, repeat=k)}
    assert len({escape_controls(name) for name in names}) == len(names)
    for name in (r"plant\north", "no\u00a0break", "\u0645\u06cc\u200c\u0631"):
        assert escape_controls(name) == name


@pytest.mark.parametrize("as_json", [True, False])
def test_logs_hold_no_control_characters(as_json):
    record = logging.makeLogRecord({"msg": "\x7f", "levelname": "INFO", "details": {"s": NAMES}})
    assert logs._Formatter(as_json).format(record).isprintable()


@pytest.mark.parametrize(
    ("charset", "shown"), [("ascii", r"z\xfcrich \u6771\u4eac"), ("cp1252", r"zürich \u6771\u4eac")]
)
def test_a_terminal_gets_escapes_for_what_it_cannot_show(charset, shown):
    result = invoke(*write_names(NAMES), charset=charset)
    assert shown in result.stdout_bytes.decode(charset)
