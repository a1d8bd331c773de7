"""What an engineer on call reads off the dashboard, in a browser and against a real service."""

import re
import shlex

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from simulators.generators import streams
from streamuq import Client
from streamuq.service.client.health import Mutes
from streamuq.service.web.summaries import health_of
from tests.browser import faint_texts, opened_page
from tests.support import eventually, forecast, live, outcome, run

pytestmark = pytest.mark.slow
JANUARY_5 = 1_767_571_200
QUICK = "--stats-interval", 0.1, "--sync", "relaxed"
HTTP = "127.0.0.1:*"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser_page():
    with opened_page(has_touch=True) as page:
        yield page


@pytest.fixture
def page(browser_page):
    browser_page.problems.clear()
    yield browser_page
    browser_page.goto("about:blank")


def figures_in(locator):
    words = locator.locator("b").inner_text().replace(",", "")
    return [float(number) for number in re.findall(r"-?[\d.]+", words)]


def tile(page, label):
    return page.locator(".tile:visible").filter(has=page.get_by_text(label, exact=True))


def run_as_shown(locator):
    program, *arguments = shlex.split(locator.locator(".command code").inner_text())
    assert program == "streamuq"
    run(*arguments)


def test_the_latest_prediction_is_in_figures_and_outlasts_its_outcome_and_a_restart(
    serve, page, rng
):
    service, x = serve(*QUICK, http=HTTP), rng.normal(500, 20, 200)
    with Client(service.ingest, timeout=60) as client:
        client.send(live(x, rng.normal(x + 5, 20)))
        issued = client.send(forecast("last", 503.0, time=JANUARY_5 + 3600))
        client.send(outcome("last", 511.0))
    median = issued["quantiles"][issued["levels"].index(0.5)]
    service.stop()
    page.goto(f"{serve(*QUICK, http=HTTP).http}/#stream=s")
    expect(tile(page, "Time")).to_contain_text("2026-01-05 01:00")
    for label, values in {
        "Forecast": [503],
        "Median": [median],
        "90% interval": issued["interval"],
        "Guaranteed interval": issued["band_interval"],
    }.items():
        assert figures_in(tile(page, label)) == pytest.approx(values, abs=0.051), label
    assert (
        page.locator("#latest").bounding_box()["y"] < page.locator("#figures").bounding_box()["y"]
    )
    expect(page.locator("#band .axis")).to_have_text(["outcome", "cumulative probability"])
    expect(page.locator(".chart .axis")).to_have_count(8)

    fan, tip = page.locator("#fan"), page.get_by_role("tooltip")
    fan.hover(position={"x": fan.bounding_box()["width"] - 2, "y": 50})
    expect(tip).to_contain_text("2026-01-05 01:00 UTCoutcome 511.0forecast 503.0")
    page.mouse.move(0, 0)
    expect(tip).to_have_count(0)
    fan.focus()
    page.keyboard.press("ArrowLeft")
    expect(tip).to_contain_text(f"forecast {x[-1]:.1f}")
    expect(page.locator("#spoken")).to_contain_text(f"forecast {x[-1]:.1f}")
    for chart, words in (("#band", "probability"), ("#pit", "pairs"), ("#rolling", "CRPS")):
        page.locator(chart).tap()
        expect(page.locator(f"{chart} .tip")).to_contain_text(words)
        expect(tip).to_have_count(1)
    assert page.problems == []


def test_the_advised_commands_work_as_shown_and_leave_sane_figures(serve, page, rng):
    service, x = serve(*QUICK, http=HTTP), rng.normal(500, 50, 440)
    y, name = rng.normal(x, 10), "-meter 7"
    y[300] = 1e9
    with Client(service.ingest, timeout=60) as client:
        client.send(live(x[:340], y[:340], name))
        page.goto(service.http)
        page.get_by_role("link", name=name).click()
        expect(page.locator("#notices code")).to_contain_text(f"retract --ingest {service.ingest}")
        run_as_shown(page.locator("#notices"))
        expect(page.locator("#health")).to_have_text("distorted figures")
        expect(page.locator("#notices")).to_contain_text("learned from a bad value")
        expect(tile(page, "Skill")).to_contain_text("< -1,000%")
        run_as_shown(page.locator("#notices"))
        client.send(live(x[340:], y[340:], name, first=340))
    expect(page.locator("#about")).to_contain_text("439 of 1,000 pairs")
    expect(page.locator("#health")).to_have_text("healthy")
    assert 0 < figures_in(tile(page, "Skill"))[0] < 50


def test_it_says_loading_after_a_restart_until_every_stream_is_listed(serve, page):
    service = serve(*QUICK, http=HTTP)
    with Client(service.ingest, timeout=60) as client:
        client.send(event for k in range(1500) for event in live([0], [k], f"site-{k}"))
    service.stop()
    service, replies = serve(*QUICK, http=HTTP), []

    def has_loaded():
        replies.append(page.request.get(f"{service.http}/api/streams?status=1").json())
        return not replies[-1]["loading"]

    eventually(has_loaded)
    assert replies[-1]["total"] == 1500
    # A browser may start too late to see the service load, so it is given such a reply.
    early = replies[0] | {"loading": True}
    with page.route("**/api/streams?*", lambda route: route.fulfill(json=early)):
        page.goto(service.http)
        expect(page.locator("#connection")).to_have_text("loading")
        expect(page.locator("#loading")).to_be_visible()
    expect(page.locator("#connection")).to_have_text("live")
    expect(page.locator("#totals b").first).to_have_text("1,500")
    expect(page.locator("#loading")).to_be_hidden()


def test_the_table_links_counts_searches_and_keeps_its_order(serve, page, rng):
    service = serve(*QUICK, "--state", "off", http=HTTP)
    x, y = streams.abrupt_drift(400, rng, shift=5)
    trend = np.arange(60.0)
    with Client(service.ingest, timeout=60) as client:
        client.send([*live(x[:100], y[:100], "calm"), *live(trend, trend + 0.1, "trend")])
        for id, (value, observed) in enumerate(zip(x, y, strict=True)):
            events = [forecast(id, value, "drift", horizon=h) for h in ("01", 1, "1")]
            client.send([*events, outcome(id, observed, "drift")])
    page.goto(service.http)
    expect(page.locator("#rows .pills")).to_have_text([*["bias"] * 3, "no skill", "healthy"])
    expect(page.locator("#kinds button")).to_have_text(["bias 1"])
    expect(page.locator("#totals b")).to_have_text(["3", "1", "1", "1", "0"])
    assert page.request.get(f"{service.http}/api/stats?stream=drift&horizon=01").ok

    page.locator("#search").fill("drift ")
    for _ in range(2):
        page.get_by_role("button", name="Pairs").click()
    page.reload()
    for place in range(3):
        expect(page.locator("#by-pairs")).to_have_attribute("aria-sort", "descending")
        expect(page.locator("#search")).to_have_value("drift ")
        expect(page.locator("#rows a")).to_have_count(3)
        page.locator("#rows a").nth(place).click()
        expect(page.locator("#horizons a").nth(place)).to_have_attribute("aria-current", "page")
        page.get_by_role("link", name="All streams").click()
    page.goto(f"{service.http}/#stream=trend")
    expect(page.locator("#notices")).to_contain_text("worse than the bare forecasts")
    assert page.problems == []


def test_a_cpa_that_is_missing_or_old_is_marked(serve, page, rng):
    service, (x, y) = serve(*QUICK, http=HTTP), streams.gamma(60, rng)
    cells = page.locator("#rows td:nth-child(7)")
    with Client(service.ingest, timeout=60) as client:
        client.send(live(x, y, "a"))
        known = f"{client.stats('a')['recent']['cpa']:.3f}"
    page.goto(service.http)
    expect(cells).to_have_text([known])
    expect(page.locator("#cpa-note")).to_be_hidden()
    service.stop()
    # Only a round of statistics works out a CPA, and the first is over once the page has a row.
    service = serve("--stats-interval", 3600, "--stream-megabytes", 0, http=HTTP)
    page.goto(f"{service.http}/#sort=stream")
    expect(cells).to_have_count(1)
    with Client(service.ingest, timeout=60) as client:
        client.send(live(x, y, "b"))
    expect(cells).to_have_text([f"{known}*", "not yet"])
    expect(page.locator("#cpa-note")).to_be_visible()


def faint_in_either_scheme(page):
    faint = {}
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        faint |= faint_texts(page)
    return faint


def test_all_text_has_enough_contrast(serve, page, rng):
    service = serve(*QUICK, "--state", "off", http=HTTP)
    x, y = streams.abrupt_drift(400, rng, shift=5)
    y[-3] = 1e9
    with Client(service.ingest, timeout=60) as client:
        client.send([*live(x, y, "a", horizon=1), *live([1], [1], "a", 400, horizon=2)])
        client.send([*live(x[:100], y[:100], "calm"), *live([1], [1], "young")])
        client.send({"type": "mute", "pattern": "a", "kinds": ["bias"], "for": "2d"})
    page.goto(service.http)
    expect(page.locator("#rows tr")).to_have_count(4)
    assert faint_in_either_scheme(page) == {}
    page.get_by_role("button", name="bias 1").click()
    expect(page.locator("#rows tr")).to_have_count(2)
    assert faint_in_either_scheme(page) == {}
    page.get_by_role("link", name="a @ 1").click()
    page.locator("#fan").hover()
    assert faint_in_either_scheme(page) == {}
    service.stop()
    expect(page.locator("#connection")).to_have_text("disconnected")
    assert faint_in_either_scheme(page) == {}
    page.locator("#name").evaluate("node => node.style.opacity = 0.2")
    assert list(faint_in_either_scheme(page)) == ["a"]


def test_a_failing_segment_stands_out_and_has_metrics(serve, page, rng):
    service, city = serve(*QUICK, "--state", "off", http=HTTP), '<b>"D"</b>'
    with Client(service.ingest, timeout=60) as client:
        events = []
        for id, x in enumerate(rng.normal(30, 2, 1200)):
            features = {"city": city if id % 8 == 0 else f"c{id % 3}", "km": rng.random()}
            shift = 12 * (id >= 600 and features["city"] == city)
            events += forecast(id, x, features=features), outcome(id, rng.normal(x + shift, 3))
        client.send(events)
        own = client.send({"type": "stats", "stream": "s"})["segments"]["city"][city]
    page.goto(f"{service.http}/#stream=s")
    expect(page.locator("#segments-verdict")).to_have_text("1 failing")
    expect(page.locator("#segments td").first).to_contain_text(f"{city}too low")
    expect(page.locator("#segments td").nth(2)).to_have_text(f"{own['coverage']:.1%}")
    expect(page.locator("#notices .tag").first).to_have_text(f"city: {city}")
    expect(page.locator("#models")).to_be_hidden()
    assert faint_in_either_scheme(page) == {}

    def scraped():
        families = text_string_to_metric_families(
            page.request.get(f"{service.http}/metrics").text()
        )
        return {
            sample.name.removeprefix("streamuq_segment_"): sample.value
            for family in families
            for sample in family.samples
            if sample.labels.get("segment") == city
        }

    eventually(lambda: scraped() == own)


def test_a_challenger_is_news_and_a_pool_links_its_worst_streams(serve, page, rng):
    service = serve(*QUICK, "--state", "off", http=HTTP)
    with Client(service.ingest, timeout=60) as client:
        client.send(live(np.zeros(50), rng.normal(size=50)))

    def with_news(route):
        view = route.fetch().json()
        alert = {"state": "firing", "detail": None, "onset": {}, "message": "Words."}
        view["alerts"] = view["stats"]["alerts"] = [alert | each for each in alerts]
        kinds = (each["kind"] for each in alerts)
        view["health"] = health_of("s", kinds, Mutes())
        view["stats"]["models"] = [
            {"model": "<i>new", "pairs": 50, "mae": 1.5, "is_champion": False},
            {"model": "old", "pairs": 50, "mae": 2.0, "is_champion": True},
        ]
        route.fulfill(json=view)

    alerts = [{"kind": "challenger", "detail": "<i>new", "evidence": {}}]
    with page.route("**/api/view*", with_news):
        page.goto(f"{service.http}/#stream=s")
        expect(page.locator("#health .pill")).to_have_text(["healthy", "challenger"])
        expect(page.locator("#models tbody tr")).to_have_text(
            ["<i>newchallenger501.500", "oldchampion502.000"]
        )
        expect(page.locator("#detail .bad")).to_have_count(0)
        assert faint_in_either_scheme(page) == {}
        alerts = [{"kind": "pool", "pool": "shops", "evidence": {"streams": ["a b"]}}]
        expect(page.locator("#notices .tag")).to_have_text(["pool: shops", "a b"])
        expect(page.locator("#notices a")).to_have_attribute("href", "#stream=a+b")
        alerts = [alerts[0] | {"onset": {"pairs": 6}}]
        expect(page.locator("#detail")).to_contain_text("from period 7")
        where = {"km": [15.418850436553882, 33.95997725835302], "zip": [10115, 99999]}
        alerts = [{"kind": "segment", "where": where, "evidence": {}}]
        tags = ["km: 15.42 to 33.96", "zip: 10115 to 99999"]
        expect(page.locator("#notices .tag")).to_have_text(tags)
