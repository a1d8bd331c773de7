import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from simulators.generators import streams
from streamuq import Client
from tests.browser import opened_page
from tests.support import eventually, forecast, live, outcome, pair

SCRIPT = "<script>alert(1)</script>&horizon=#'\""
JANUARY_5 = 1_767_571_200
expect.set_options(timeout=60_000)


@pytest.fixture
def running(serve):
    service = serve("--stats-interval", 0.1, "--sync", "relaxed", http="127.0.0.1:*")
    with Client(service.ingest, timeout=60) as client:
        yield service, client


@pytest.mark.slow
def test_it_updates_shows_an_alert_keeps_names_as_text_and_notices_a_loss(running, serve, rng):
    service, client = running
    x, y = streams.abrupt_drift(600, rng, shift=5)
    with opened_page() as page:
        page.goto(service.http)
        expect(page.locator("#empty")).to_be_visible()
        client.send(live(x[:300], y[:300], SCRIPT))
        page.get_by_role("link", name=SCRIPT).click()
        expect(page.locator("#name")).to_have_text(SCRIPT)
        expect(page.locator("#health")).to_have_text("healthy")
        expect(page.locator("#fan circle")).to_have_count(120)
        client.send(live(x[300:], y[300:], SCRIPT, first=300))
        expect(page.locator("#notices")).to_contain_text("Forecasts have turned too low")
        expect(page.locator("#history")).to_contain_text("firing")
        expect(page.locator("#about")).to_contain_text("600 of 1,000")
        assert page.locator("script").count() == 1
        assert page.problems == []
        assert all(url.startswith(service.http) for url in page.requested)
        service.stop()
        expect(page.locator("#problem")).to_contain_text("Lost the service")
        expect(page.locator("body")).to_have_class("stale")
        page.get_by_role("link", name="All streams").click()
        expect(page.locator("#name")).to_be_hidden()
        serve("--state", "off", http=service.http.removeprefix("http://"))
        expect(page.locator("#connection")).to_have_text("live")
        expect(page.locator("#empty")).to_be_visible()


@pytest.mark.slow
def test_dates_stand_on_the_axes_and_an_absurd_value_flattens_nothing(running, rng):
    service, client = running
    name, x = "meter\x1b 7", rng.normal(500, 50, 200)
    y = rng.normal(x, 10)
    y[180] = 1e9
    for k in range(200):
        client.send(live(x[k : k + 1], y[k : k + 1], name, k, time=JANUARY_5 + 3600 * k))
    with opened_page(permissions=["clipboard-read", "clipboard-write"]) as page:
        page.goto(service.http)
        page.get_by_role("link", name="meter\\x1b 7").click()
        expect(page.locator("#history")).to_contain_text("absurd from 2026-01-12 12:00 UTC")
        expect(page.locator("#fan")).to_contain_text("2026-01-08 08:00 to 2026-01-13 07:00 UTC")
        expect(page.locator("#fan .point")).to_have_count(1)
        expect(page.locator("#fan .beyond")).to_have_count(1)
        for chart, tick in (("#fan", "500"), ("#rolling", "10")):
            assert {"Jan 11", tick} <= set(page.locator(f"{chart} text").all_text_contents())
        page.get_by_role("button", name="Copy").click()
        copied = page.evaluate("navigator.clipboard.readText()")
        assert page.problems == []
    assert copied.isprintable()
    script = f'streamuq() {{ printf "%s|" "$@"; }}; {copied}'
    words = subprocess.check_output(["bash", "-c", script], text=True)
    assert words == f"retract|--ingest|{service.ingest}|{name}|180|"


@pytest.mark.slow
def test_muted_streams_are_marked_and_follow_the_other_unhealthy_ones(serve, rng):
    service = serve("--stats-interval", 0.1, "--state", "off", http="127.0.0.1:*")
    x, y = streams.abrupt_drift(400, rng, shift=5)
    with Client(service.ingest, timeout=60) as client:
        client.send([*live(x[:50], y[:50], "a"), *live(x, y, "b"), *live(x, y, "cb")])
        mute = {"type": "mute", "pattern": "b*", "kinds": ["bias"], "for": "2d", "reason": SCRIPT}
        client.send(mute)
        seconds = client.send({"type": "status"})["mutes"][0]["until"]
    until = datetime.fromtimestamp(seconds, UTC)
    with opened_page() as page:
        page.goto(service.http)
        expect(page.locator("#rows .pills")).to_have_text(["bias", "biasmuted", "healthy"])
        expect(page.locator("#mutes li")).to_have_text(
            f"b* bias, until {until:%Y-%m-%d %H:%M:%S} UTC: {SCRIPT}"
        )
        page.get_by_role("button", name="bias 2").click()
        expect(page.locator("#rows a")).to_have_text(["cb", "b"])
        page.locator("#search").fill("x?")
        expect(page.locator("#unmatched")).to_be_visible()
        page.locator("#search").fill("[ab]")
        expect(page.locator("#rows a")).to_have_text(["b"])
        page.locator("#rows a").click()
        expect(page.locator("#own-mutes")).to_contain_text(SCRIPT)
        expect(page.locator("#fan")).to_contain_text("pair")
        assert page.problems == []


@pytest.mark.slow
def test_odd_streams_draw_on_a_dark_phone(running):
    service, client = running
    client.send(
        [outcome(1, 1, "early"), pair(1, 1, 1, "history"), *live([0] * 70, [0] * 70, "flat")]
    )
    client.send(forecast(1, 1e90, "huge", horizon=horizon) for horizon in (1, "far"))
    with opened_page(viewport={"width": 360, "height": 700}, color_scheme="dark") as page:
        for place in ("early", "history", "flat", "huge&horizon=far"):
            page.goto(f"{service.http}/#stream={place}")
            expect(page.locator("#name")).to_have_text(place.split("&")[0])
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        expect(page.locator("[aria-current]")).to_have_text("horizon far")
        assert page.problems == []


@pytest.mark.slow
def test_ten_thousand_streams_can_be_searched_and_sorted(running):
    service, client = running
    client.send(event for k in range(10_000) for event in live([0], [k], f"site-{k}"))
    with opened_page() as page:
        page.goto(service.http)
        expect(page.locator("#paging")).to_have_text("1–100 of 10,000")  # noqa: RUF001
        for _ in range(2):
            page.get_by_role("button", name="CRPS").click()
        expect(page.locator("#rows a").first).to_have_text("site-9999")
        page.locator("#search").fill("E-123")
        expect(page.locator("#rows a")).to_have_count(11)
        assert page.problems == []


def test_another_site_cannot_read_it(running, serve):
    service, client = running
    client.forecast("secret", 1, 1)
    other = serve("--state", "off", http="127.0.0.1:*")
    read = "url => fetch(url).then(reply => reply.text(), () => 'blocked')"
    with opened_page(bypass_csp=True) as page:
        page.goto(service.http)
        eventually(lambda: "secret" in page.evaluate(read, f"{service.http}/api/streams"))
        page.goto(other.http)
        assert page.evaluate(read, f"{service.http}/api/streams") == "blocked"


@pytest.mark.slow
def test_a_stream_without_a_band_shows_its_cdf_and_no_traffic_light(serve, rng):
    service = serve("--no-band", "--stats-interval", 0.1, http="127.0.0.1:*")
    with Client(service.ingest, timeout=60) as client, opened_page() as page:
        client.send(live(*streams.gamma(50, rng), "bare"))
        page.goto(service.http)
        page.get_by_role("link", name="bare").click()
        expect(page.locator("#band-title")).to_have_text("Latest CDF")
        expect(page.locator("#band .crps")).to_have_count(1)
        expect(page.locator("#fan circle")).to_have_count(50)
        expect(page.locator("#band .inner, #fan rect, #fan-legend .low")).to_have_count(0)
        assert page.problems == []


@pytest.mark.slow
def test_ticks_only_advance_when_outcomes_come_out_of_order_or_one_date_is_wrong(serve, rng):
    times = 1.79e9 + 600 * np.argsort(np.arange(120) + rng.integers(0, 12, 120))
    times[30] += 4e8
    with opened_page() as page:
        page.goto(serve(http="127.0.0.1:*").http)
        module = "await import(new URL('dates.js', document.querySelector('script').src))"
        script = f"async (times) => ({module}).dateAxis(times, 0, 12).ticks"
        labels = [label for _, label in page.evaluate(script, times.tolist())]
    assert labels == ["18:03", "Sep 22", "06:03"]
