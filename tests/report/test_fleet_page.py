"""The report on a fleet of short series, in a browser."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from markupsafe import escape

import streamuq
from simulators.generators.fleets import fleet
from streamuq import report, verify
from streamuq.batch.run import TableRun
from streamuq.report import svg
from streamuq.report.mcb_dsc import mcb_dsc
from tests.browser import opened_page
from tests.report.replays import records, replayed

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
HOSTILE = "<img src=x onerror=alert(1)>"
SEGMENTS = {
    HOSTILE: {
        HOSTILE: {"pairs": 900, "coverage": 0.9, "bias": 0.1, "crps": 1.0},
        "E": {"pairs": 1, "coverage": None, "bias": 2.0, "crps": None},
        "D": {"pairs": 120, "coverage": 0.52, "bias": -4.0, "crps": 3.5},
    },
    "hour": {
        "3 to 7.5": {"pairs": 9, "coverage": 1.0, "bias": 0, "crps": 2, "low": 3, "high": 7.5}
    },
}
SCORES = {"pairs": 80, "rmse": 2.0, "bias": 0.5, "crps": None}
MODELS = [
    {"model": HOSTILE, "mae": 1.0, "p_value": None} | SCORES,
    {"model": "naive", "mae": 1.5, "p_value": 1e-5} | SCORES,
]
OVERLAPS = """plots => plots.flatMap(plot => {
    const notes = [...plot.querySelectorAll(".note")].map(n => [n, n.getBoundingClientRect()]);
    return notes.flatMap(([note, a], at) => notes.slice(0, at)
        .filter(([, b]) => a.left < b.right && b.left < a.right)
        .filter(([, b]) => a.top < b.bottom && b.top < a.bottom)
        .map(([other]) => [note.textContent, other.textContent]));
})"""


@pytest.fixture(scope="module")
def result():
    """Of 120 series, item7 has errors that keep growing."""
    table = fleet(np.random.default_rng(1), 120, 32).iloc[:, :5]
    own = table["unique_id"] == "item7"
    table.loc[own, "model"] = 100
    table.loc[own, "y"] = 100 + (-2.0) ** np.arange(32) / 1e6
    return streamuq.backtest(table, method="neural", band=False, alerts=False)


@pytest.fixture(scope="module")
def browser_page():
    with opened_page() as page:
        yield page


@pytest.fixture
def page(browser_page):
    # A new document, so that the policy of an earlier report is gone.
    browser_page.goto("about:blank")
    browser_page.set_viewport_size({"width": 1300, "height": 800})
    yield browser_page
    assert browser_page.problems == []


def column(page, table, place):
    return page.locator(f"#{table} tbody td:nth-child({place})").all_inner_texts()


def figure(page, title):
    return page.locator("figure", has=page.locator("h3", has_text=title)).first


def test_the_fleet_gets_a_verdict_and_what_knew_nothing_is_counted_apart(result, page):
    page.set_content(result.report)
    answers, covered = page.inner_text(".verdict"), f"{result.verdict['coverage']:.1%}"
    assert "Yes, but not in 1 of 120 streams" in answers
    assert f"covered {covered} of" in answers
    assert column(page, "summary", 4) == [covered] * 2
    assert "in the pool 'table'" in answers
    assert "The pool 'table' raised no alert" in answers
    assert "Start with item7" in answers
    assert column(page, "ages", 1)[-3:] == ["5 to 9", "10 to 29", "30 to 99"]
    assert not re.search("too few to tell|too early|more pairs", page.inner_text("body").lower())


def test_all_streams_are_listed_with_the_failing_first_and_no_script_is_needed(result, page):
    page.set_content(f'<iframe sandbox srcdoc="{escape(result.report)}"></iframe>')
    frame = page.frames[1]
    frame.wait_for_selector("footer")
    page.problems[:] = [line for line in page.problems if "Blocked script" not in line]
    assert frame.locator("button").count() == 0
    assert (column(frame, "streams", 1)[0], column(frame, "streams", 2)[0]) == (
        "item7",
        "too narrow",
    )
    covered = [float(text[:-1]) for text in column(frame, "streams", 4)]
    assert (len(covered), covered) == (120, sorted(covered))


@pytest.mark.slow
def test_streams_sort_and_links_work_in_a_notebook(result, page):
    page.set_content(result._repr_html_())
    frame = page.frames[1]
    frame.wait_for_selector("#streams button")
    first = column(frame, "streams", 1)
    frame.click("#streams button:text-is('stream')")
    assert column(frame, "streams", 1) == [f"item{number}" for number in range(120)]
    for order in ("ascending", "descending"):
        frame.press("#streams button:text-is('MAE')", "Enter")
        errors = [float(text.replace(",", "")) for text in column(frame, "streams", 8)]
        assert errors == sorted(errors, reverse=order == "descending")
        assert frame.inner_text(f"th[aria-sort={order}]") == "MAE"
    frame.click("#streams button:text-is('calibrated')")
    assert column(frame, "streams", 1) == first
    frame.click("#streams a >> nth=2")
    assert frame.is_visible("#stream-2 figure")
    assert frame.evaluate("origin") == "null"


def test_the_charts_do_not_mislead(result, page):
    page.set_content(result.report)

    def swatch(title, label, style="color"):
        key = figure(page, title).locator(".legend li", has_text=label).locator("i")
        return key.evaluate(f"key => getComputedStyle(key).{style}")

    fan, errors, parts = "Predictions and outcomes", "Error over time", "MCB and DSC"
    given = {swatch(title, "point forecast") for title in (fan, errors, parts)}
    issued = {swatch(fan, "median"), swatch(errors, "predictions"), swatch(parts, "predictions")}
    assert len(given) == len(issued) == len(given | issued) - 1 == 1
    pale, dark = (float(swatch(fan, f"{level}% interval", "opacity")) for level in (90, 50))
    assert dark > 2.5 * pale
    assert figure(page, errors).locator("text[text-anchor=end]").first.text_content() == "0"
    assert re.fullmatch(
        "[AB,]+", "".join(figure(page, parts).locator(".note.text").all_text_contents())
    )
    assert "UTC" not in page.inner_text("body")


def test_times_with_a_zone_are_shown_in_utc():
    times = pd.date_range("2024-01-01", periods=5, freq="h", tz="Europe/Paris")
    table = pd.DataFrame({"time": times, "forecast": [1, 2, 3, 4, 5], "outcome": [2, 1, 4, 3, 6]})
    assert "time, UTC" in streamuq.backtest(table).report


@pytest.mark.slow
def test_no_labels_of_mcb_and_dsc_overlap_on_a_phone(result, page, rng):
    def chart():
        size, count = 10 ** rng.uniform(-3, 4), rng.integers(1, 9)
        own = size * rng.uniform(0, [0.2, rng.choice([0.05, 0.8])], (count, 2))
        parts = (verify.Decomposition(size + mcb - dsc, mcb, dsc, size) for mcb, dsc in own)
        return svg.draw(mcb_dsc(dict(enumerate(parts))))

    cards = "".join(f'<div class="card">{chart()}</div>' for _ in range(30))
    page.set_viewport_size({"width": 360, "height": 800})
    page.set_content(result.report.replace("<main>", f"<main>{cards}"))
    assert page.locator(".note.muted").count() > 90
    assert page.eval_on_selector_all(".plot", OVERLAPS) == []


def test_probabilities_have_a_brier_score_and_no_crps(rng):
    table = pd.DataFrame({"forecast": rng.random(80)})
    table["outcome"] = (rng.random(80) < table["forecast"]) * 1
    chart = streamuq.backtest(table, support="binary").report.partition("MCB and DSC")[2]
    chart = chart.partition("</figure>")[0]
    assert ("equal Brier score" in chart, "CRPS" in chart) == (True, False)


@pytest.mark.slow
def test_counts_are_drawn_with_their_fair_coverage(page, rng):
    table = fleet(rng, 12, 60, horizons=2).iloc[:, :5]
    outcomes = rng.poisson(0.3, (12, 62))[
        table["unique_id"].factorize()[0], table["ds"].factorize()[0]
    ]
    table = table.assign(y=outcomes, model=rng.normal(0.3, 0.01, len(table)))
    found = streamuq.backtest(table, support="counts", method="neural", band=False)
    assert found.scores["coverage"].mean() > 0.96
    page.set_content(found.report)
    for table, place in (("summary", 4), ("streams", 4)):
        assert np.mean([float(text[:-1]) for text in column(page, table, place)]) < 93
    dots = figure(page, "Coverage by horizon").locator("path.dots").bounding_box()
    aim = figure(page, "Coverage by horizon").locator("path.dashes").bounding_box()
    assert abs(dots["y"] - aim["y"]) < 45


def test_without_a_pool_the_page_says_what_one_would_watch(rng):
    found = streamuq.backtest(fleet(rng, 8).iloc[:, :5], method="residual", pool=None)
    assert "A pool watches short series together" in found.report
    assert "<code>method=&#34;neural&#34;, pool=&#34;table&#34;</code>" in found.report


def alert(kind, episode, **fields):
    own = {"type": "alert", "stream": "s", "horizon": None, "kind": kind, "detail": "too_low"}
    own |= {"state": "firing", "episode": episode, "pairs": 30, "message": f"About {kind}."}
    return own | {"onset": {"pairs": 20}} | fields


def test_segments_models_and_where_alerts_point(page, rng):
    recorder, replay = replayed(records("s", *rng.normal(size=(2, 40))))
    replay["summary"] |= {"segments": SEGMENTS, "models": MODELS}
    replay["alerts"] = [
        alert("pool", 3, pool=HOSTILE, evidence={"streams": ["s", HOSTILE]}),
        alert("segment", 1, where={"city": HOSTILE, "hour": [0, 5]}),
        alert("challenger", 2),
    ]
    page.set_viewport_size({"width": 360, "height": 800})
    page.set_content(report.replay_page("file", recorder, replay))
    answers = page.inner_text(".verdict")
    assert "Yes, 2 alerts" in answers
    assert f"pool '{HOSTILE}' drifted together from period 21, above all s, {HOSTILE}" in answers
    assert page.locator(".where").all_inner_texts() == [f"city = {HOSTILE}", "hour 0 to 5"]
    assert page.inner_text("#alerts b").startswith(f"pool '{HOSTILE}': ")
    assert column(page, "models", 1) == [f"{HOSTILE} best", "naive"]
    assert column(page, "models", 4) == ["-", "<0.001"]
    for order in (["D", HOSTILE, "E"], [HOSTILE, "D", "E"]):
        page.click("#segments-0 button:text-is('covered')")
        assert column(page, "segments-0", 1) == order
    assert column(page, "segments-1", 1) == ["3 to 7.5"]
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_backtest_has_tables_of_segments_and_models(library, monkeypatch):
    table = library({"forecast": [1.0, 2, 3], "outcome": [2.0, 1, 4]})
    empty, replay = streamuq.backtest(table), TableRun.replay
    assert not re.search("<h2>(Segments|Models)", empty.report)

    def with_both(*arguments):
        found = replay(*arguments)
        found["summary"] |= {"segments": SEGMENTS, "models": MODELS}
        return found

    monkeypatch.setattr(TableRun, "replay", with_both)
    full = streamuq.backtest(table)
    for found, sizes in ((empty, [0, 0]), (full, [4, 2])):
        assert type(found.segments) is type(found.models) is type(table)
        segments, models = (pa.table(own) for own in (found.segments, found.models))
        assert [len(segments), len(models)] == sizes
        assert segments.column_names == ["feature", "value", "pairs", "coverage", "bias", "crps"]
        assert models.column_names == ["model", "pairs", "mae", "rmse", "bias", "crps", "p_value"]
    assert segments["coverage"].to_pylist() == [0.9, None, 0.52, 1.0]
    assert models["p_value"].to_pylist() == [None, 1e-5]
