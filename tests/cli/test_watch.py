"""`watch` against real services, and its table on its own."""

import json
import re
import subprocess
from datetime import UTC, datetime

import pytest
from rich.console import Console

from simulators.generators import streams
from streamuq import Client, Engine
from streamuq.cli.admin.notifications import described
from streamuq.cli.screen.fleet import Fleet
from streamuq.cli.screen.live_table import LiveTable
from streamuq.cli.screen.presence import Presence
from streamuq.service.client.health import Mutes
from tests.support import COMMAND, eventually, forecast, live, run

JANUARY_5 = 1_767_571_200


class Watch:
    def __init__(self, folder, service, *flags):
        self._out, self._err = folder.with_suffix(".out"), folder.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            command = [*COMMAND, "watch", "--ingest", service.ingest, *map(str, flags)]
            self.process = subprocess.Popen(command, stdout=out, stderr=err)

    def out(self):
        return self._out.read_text()

    def err(self):
        return self._err.read_text()

    def table(self):
        """The lines of the last one that was printed."""
        return ["", *self.out().split("\n\n")][-2].splitlines()

    def health(self):
        rows = (re.split(" {2,}", line.strip()) for line in self.table())
        return [(row[0], row[-1]) for row in rows if len(row) == 9][1:]


@pytest.fixture
def watch(tmp_path):
    started = []

    def start(service, *flags):
        started.append(new := Watch(tmp_path / f"watch{len(started)}", service, *flags))
        eventually(new.err)
        assert new.err() == "Subscribed.\n"
        return new

    yield start
    for each in started:
        each.process.kill()
        each.process.wait()


def test_earlier_alerts_and_idle_streams_show_worst_first(serve, watch, rng):
    service = serve("--state", "off", "--stats-interval", 3600)
    x, y = streams.abrupt_drift(400, rng, shift=5)
    with Client(service.ingest, timeout=60) as client:
        client.send([*live(x[:50], y[:50], "site/a"), *live(x, y, "site/b"), *live(x, y, "site/c")])
        client.send(live([*x[:100], 0], [*y[:100], 1e9], "site/d", time=JANUARY_5))
        client.send([forecast(1, 1, "other"), forecast(1, 1, "site/gone")])
        client.send({"type": "mute", "pattern": "site/b", "for": "2d", "reason": "[red]moving"})
        until = datetime.fromtimestamp(client.send({"type": "status"})["mutes"][0]["until"], UTC)
        watching = watch(service, "--stream", "site/*")
        client.send({"type": "delete", "stream": "site/gone"})
    expected = {"site/d": "bad_data", "site/c": "bias", "site/b": "bias (muted)", "site/a": "ok"}
    eventually(lambda: watching.health() == list(expected.items()) and "absurd" in watching.out())
    table = "\n".join(watching.table())
    assert "site/d: bad data (absurd). On 2026-01-05: " in table
    assert f"\n  streamuq retract --ingest {service.ingest} site/d 100\n" in table
    assert re.search(
        rf"muted site/b \(all kinds\) until {until:%Y-%m-%d}.* UTC: \[red]moving", table
    )
    assert "ALERT site/b" not in table


def test_json_follows_streams_that_match_later(service, client, watch):
    patterns = "--stream", "j/*/x", "--stream", "j[1]", "--stream", "exact"
    watching = watch(service, "--json", "--type", "prediction", "--count", 4, *patterns)
    names = ["j/1/y", "j/1/x", "j[1]", "j2", "j1", "exactly", "exact"]
    replies = client.send(forecast(1, 1, name) for name in names)
    assert watching.process.wait(60) == 0
    printed = sorted(map(json.loads, watching.out().splitlines()), key=replies.index)
    assert printed == [replies[k] for k in (1, 2, 4, 6)]


@pytest.mark.slow
def test_both_forms_say_that_the_service_is_gone_and_go_on_when_it_is_back(serve, watch):
    service = serve("--state", "off")
    table, lines = watch(service), watch(service, "--json", "--type", "prediction")
    with Client(service.ingest, timeout=60) as client:
        client.forecast("before", 1, 1)
        eventually(lambda: table.health() == [("before", "warming up")])
        service.stop(kill=True)
        lost = f"Lost the service at {service.ingest}"
        eventually(lambda: lost in table.out() and lost in lines.err())
        serve("--state", "off", ingest=service.ingest)
        client.forecast("after", 1, 1)
    eventually(lambda: table.health() == [("after", "warming up")])
    assert table.out().partition(lost)[2].partition("is back")[0].count("before") == 0
    eventually(lambda: "is back" in lines.err() and "after" in lines.out())
    assert [json.loads(line)["stream"] for line in lines.out().splitlines()] == ["before", "after"]


def test_without_a_service_it_names_the_address(tmp_path):
    address = f"ipc://{tmp_path}/none"
    assert address in run("watch", "--ingest", address, "--timeout", 0.2, check=False).stderr


def silence(stream, seconds=60.0, state="firing"):
    what = {"kind": "silence", "detail": "forecasts", "evidence": {"seconds": seconds}}
    when = {"episode": 1, "pairs": None, "time": None, "onset": {"pairs": None, "time": JANUARY_5}}
    head = {"type": "alert", "stream": stream, "horizon": None, "state": state}
    return head | what | when | {"message": "None have come.", "reason": "recovered"}


def listed(stream, *kinds):
    return {"stream": stream, "alerts": list(kinds)}


def screen(fleet, width=80, height=24, lost=False, streams=0):
    console, presence = Console(width=width, height=height, markup=False), Presence("here")
    presence.lost, presence.status = lost, {"streams": streams}
    with console.capture() as captured:
        console.print(LiveTable(console, presence).render(fleet, not lost))
    return captured.get().splitlines()


def test_two_thousand_silences_are_one_line_and_so_is_their_end():
    fleet = Fleet()
    for k in range(10_000):
        fleet.take_listed(listed(f"s{k}"), 0)
    for k in range(2000):
        fleet.update(silence(f"s{k}", 60.0 + k))
    lines = screen(fleet, width=100)
    assert [line for line in lines if "ALERT" in line] == [
        "ALERT silence (forecasts) in 2,000 streams. Worst: s1999, s1998, s1997, s1996, s1995"
    ]
    assert lines[4].split()[0] == "s1999"
    for k in range(2000):
        fleet.update(silence(f"s{k}", state="resolved"))
    first, second, *_ = screen(fleet)
    assert first.startswith("10,000 streams, 0 alerting")
    assert second == "resolved silence (forecasts) in 2,000 streams"


def test_a_challenger_is_news_and_its_stream_is_not_alerting():
    fleet = Fleet()
    fleet.update(silence("a") | {"kind": "challenger", "detail": None})
    lines = screen(fleet)
    assert lines[0].startswith("1 stream, 0 alerting")
    assert lines[1].startswith("NEWS a: challenger")
    assert lines[-1].split()[-1] == "ok"
    fleet.update(silence("b") | {"kind": "challenger", "detail": None})
    assert screen(fleet)[1] == "NEWS challenger in 2 streams. First: a, b"


def test_an_empty_table_says_that_the_service_has_other_streams():
    assert screen(Fleet())[-1] == "No streams yet."
    assert "The service has 4;" in screen(Fleet(), streams=4)[-1]


def test_a_mute_ends_at_the_second_that_the_commands_print():
    mute = {"pattern": "a", "kinds": None, "until": JANUARY_5 + 0.9, "reason": "r"}
    fleet = Fleet()
    fleet.mutes = Mutes([mute])
    assert screen(fleet)[1].partition("until")[2] == described(mute).partition("until")[2]


def test_an_alert_that_starts_later_has_a_line_of_its_own():
    fleet = Fleet()
    for name, now in (("a", 0), ("b", 30), ("c", 1000)):
        fleet.alerts.update(silence(name), now)
    assert screen(fleet)[1:3] == [
        "ALERT c: silence (forecasts) from 2026-01-05. None have come.",
        "ALERT silence (forecasts) in 2 streams. Worst: a, b",
    ]


def test_a_listing_mends_dropped_messages_but_does_not_undo_newer_ones():
    fleet = Fleet()
    fleet.update(silence("a"))
    fleet.take_listed(listed("a"), asked=0)
    assert fleet.alerts.of("a")
    fleet.take_listed(listed("a"), asked=float("inf"))
    assert not fleet.alerts.of("a")


@pytest.mark.parametrize(("width", "height"), [(40, 12), (80, 24), (200, 60)])
@pytest.mark.parametrize("lost", [False, True])
def test_it_fits_the_screen_and_names_stay_text(width, height, lost):
    fleet = Fleet()
    for k in range(100):
        kind = ("bias", "spread", "bad_data", "discrimination", "rule", "new")[k % 6]
        fleet.take_listed(listed(f"[bold]\x1b\n{'風' * 100}{k}", kind), 1)
    lines = screen(fleet, width, height, lost)
    assert len(lines) < height
    assert all(line.isprintable() for line in lines)
    first = next(line for line in lines if line.startswith("[bold]"))
    assert first.split()[-1] == ("unknown" if lost else "bad_data")
    assert lines[0].startswith("Lost the service at here") == lost


def test_a_prediction_without_a_band_has_a_dash_for_its_light():
    fleet = Fleet()
    fleet.update(Engine(band=False).handle(forecast(1, 5))[0])
    heading, *_, row = screen(fleet, width=120)[1:4]
    assert row[heading.index("epistemic") :][: len("epistemic")].strip() == "-"
