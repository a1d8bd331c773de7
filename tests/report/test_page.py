import re

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import report
from tests.browser import opened_page
from tests.report.replays import records, replayed

HOSTILE = "<script>alert(1)</script>"


def test_the_report_in_a_browser(tmp_path):
    pairs = streams.abrupt_drift(700, np.random.default_rng(0))
    rows = [*records(HOSTILE, *pairs, timed=True), *records("x" * 150, [1, 2], [1, 3])]
    path = tmp_path / "report.html"
    path.write_text(report.replay_page(HOSTILE, *replayed(rows)), "utf-8")
    with opened_page(viewport={"width": 360, "height": 700}) as page:
        page.goto(path.as_uri())
        assert page.inner_text("h1") == page.inner_text("#streams a") == HOSTILE
        assert f"bias (too low) in {HOSTILE}" in page.inner_text(".verdict")
        assert "Local p-p curves by <b>hour" in page.locator("h3").all_inner_texts()
        assert page.locator("script").count() == 1
        assert "alert(1)" not in page.text_content("script")
        for second, frame in ((0.1, 0), (1.1, 3)):
            shown = page.eval_on_selector_all(
                ".frame",
                """async (frames, second) => {
                    frames[0].ownerSVGElement.pauseAnimations();
                    frames[0].ownerSVGElement.setCurrentTime(second);
                    await new Promise(requestAnimationFrame);
                    return frames.map(frame => getComputedStyle(frame).visibility == "visible");
                }""",
                second,
            )
            assert np.flatnonzero(shown).tolist() == [frame]
        page.click("#streams a >> nth=1")
        assert page.is_visible("#stream-1 figure")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.emulate_media(color_scheme="dark")
        assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(15, 20, 27)"
        assert (page.problems, page.requested) == ([], [path.as_uri()])


@pytest.mark.parametrize(
    ("forecasts", "outcomes"),
    [
        ([1], [2]),
        ([1, 2], [2, 1]),
        ([0] * 150, [0] * 150),
        ([5] * 150, range(150)),
        (range(50), [None] * 50),
        (np.arange(80) * 1e90, np.arange(80) % 7 * 1e90),
        (np.arange(80) * 1e-90, np.arange(80) % 7 * 1e-90),
    ],
)
def test_degenerate_streams_render(forecasts, outcomes):
    page = report.replay_page("file", *replayed(records("s", forecasts, outcomes)))
    assert "Band and crisp CDF" in page
    assert not re.search(r"\b(nan|inf|None)\b", page)


def test_a_comparison_renders_with_and_without_its_replay():
    best = {"method": "idr", "window": 9, "crps": 1, "skill": 0.3, "coverage": 0.9, "width": 2}
    rows = [best | {"p_value": None}, best | {"method": "lspm", "p_value": 0.4}]
    result = {"ranking": rows, "flags": "--method idr", "skipped": {}}
    result["streams"] = {HOSTILE: rows, "b": rows}
    result |= {
        "whole_streams": [HOSTILE, "b"],
        "horizons": {},
        "windows": 1,
        "warm_up": 30,
        "notes": [],
    }
    result["assumed"] = replayed([])[1]["assumed"]
    alone = report.compare_page("file", result)
    assert "lead over lspm (9) may be chance" in alone
    assert HOSTILE not in alone
    assert "<svg" not in alone
    assert "<svg" in report.compare_page("file", result, *replayed(records("s", [1, 2], [2, 1])))
