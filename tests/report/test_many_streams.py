import re

import numpy as np
import pandas as pd
import pytest

import streamuq
from streamuq import report
from streamuq.report.chart import time_axis
from streamuq.report.ticks import ticks
from tests.browser import opened_page
from tests.report.replays import records, replayed

LAST = "<i>the last one, with a name that goes on and on"
LAYOUT = """() => {
    const box = element => element.getBoundingClientRect();
    const faults = [...document.querySelectorAll("html, .scroll")]
        .filter(each => each.scrollWidth > each.clientWidth)
        .map(each => each.outerHTML.slice(0, 80));
    for (const plot of document.querySelectorAll(".plot")) {
        const ticks = [...plot.querySelectorAll("text.tick")].filter(tick => box(tick).width);
        if (ticks.length < 2) faults.push(`too few labels: ${plot.firstChild.ariaLabel}`);
        ticks.forEach((tick, index) => {
            const left = index ? box(ticks[index - 1]).right : box(plot).left;
            if (box(tick).left < left || box(tick).right > box(plot).right)
                faults.push(tick.textContent);
        });
    }
    return faults;
}"""


@pytest.fixture(scope="module")
def page_of_many():
    """Only the last stream has a fault."""
    rng, rows = np.random.default_rng(0), []
    for name in [*(f"s{number}" for number in range(14)), LAST]:
        for step, time in enumerate(pd.date_range("2024-01-01", periods=60)):
            outcome = 1e12 if (name, step) == (LAST, 50) else rng.normal(5e5, 1e4)
            rows += [
                (name, time, h, outcome % 1e6 + rng.normal(0, 1e3 * h), outcome) for h in (1, 2)
            ]
    table = pd.DataFrame(rows, columns=["stream", "time", "horizon", "forecast", "outcome"])
    return streamuq.backtest(table, method="residual", pool=None).report


def test_the_worst_is_listed_and_drawn_first(page_of_many):
    drawn = re.findall(r"<summary><h2>(.*?)@", page_of_many)
    assert len(set(drawn)) == len(drawn) == 12
    assert drawn[0] == LAST.replace("<", "&lt;").replace(">", "&gt;")
    assert re.search(r'<a href="#stream-0">(.*?)</a>', page_of_many)[1] == drawn[0]


def test_a_summary_with_horizons_comes_before_any_stream(page_of_many):
    titles = re.findall(r"<h3>(.*?)</h3>", page_of_many.partition('id="streams"')[0])
    assert titles == [f"{a} by horizon" for a in ("Gain", "Coverage")] + [
        f"Streams by {a}" for a in ("gain", "coverage")
    ]


def test_short_windows_are_not_cleared_of_drift(page_of_many):
    assert "No sign of it" not in page_of_many


def test_nothing_sticks_out_or_collides_at_any_width(page_of_many):
    with opened_page() as page:
        page.set_content(page_of_many.replace("<details>", "<details open>"))
        for width in (360, 390, 730, 1140):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(LAYOUT) == [], width
        colour = "element => getComputedStyle(element).color"
        assert page.eval_on_selector("td", colour) == page.eval_on_selector("body", colour)


def test_advice_is_given_once():
    rng, rows = np.random.default_rng(0), []
    for name in "abc":
        forecasts = rng.normal(0, 100, 330)
        rows += records(name, forecasts, rng.normal(forecasts + 5 * (np.arange(330) > 280), 1))
    recorder, result = replayed(rows)
    assert all(stats["advice"] and stats["alerts"] for stats in result["streams"].values())
    page = report.replay_page("file", recorder, result)
    assert page.count("Try the method neural") == page.count("Check the upstream model") == 1


@pytest.mark.parametrize(
    ("days", "labels"),
    [
        (1, ["01 Jan 00:00", "01 Jan 12:00", "02 Jan 00:00"]),
        (70, ["Jan 2024", "Feb 2024", "Mar 2024"]),
        (800, ["2024", "2025", "2026"]),
    ],
)
def test_dates_on_an_axis_follow_the_calendar(days, labels):
    axis = time_axis([1_704_067_200, 1_704_067_200 + 86_400 * days])
    assert [label for _, label in ticks(axis, 3)] == labels
