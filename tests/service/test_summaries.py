"""The order and the filters of the dashboard's table."""

from streamuq.monitor.figures import HEADLINE
from streamuq.service.web.summaries import WindowSummaries

EVIDENCE = {"shift": 1.0, "coverage": 0.5, "seconds": 60.0, "ids": [1]}


def alert(stream, kind, horizon=None, state="firing", **evidence):
    fields = {"stream": stream, "kind": kind, "horizon": horizon, "state": state, "message": ""}
    return {"type": "alert", "episode": kind, "evidence": EVIDENCE | evidence, **fields}


def stats(stream, *alerts, horizon=None, warming_up=False):
    fields = {"stream": stream, "horizon": horizon, "warming_up": warming_up, "alerts": alerts}
    figures = {"n": 50, "pairs": 50, "coverage_level": 0.9, "recent": dict.fromkeys(HEADLINE)}
    return {"type": "stats", **fields, **figures}


def observing(*messages):
    summaries = WindowSummaries()
    for message in messages:
        summaries.observe(message)
    return summaries


def names(summaries, search="", **choices):
    page = summaries.page(search, "health", False, 0, 100, **choices)
    return [row["stream"] for row in page["streams"]]


def test_serious_kinds_come_first_and_then_the_worst_of_a_kind():
    summaries = observing(
        stats("a", warming_up=True),
        stats("b"),
        stats("c", alert("c", "calibration")),
        stats("d", alert("d", "bias")),
        stats("e", alert("e", "bias", shift=-4.0)),
        stats("f", alert("f", "calibration"), alert("f", "bad_data")),
    )
    assert names(summaries) == list("fedcba")
    assert names(summaries, kind="calibration") == list("fc")


def test_an_alert_shows_at_once_on_every_horizon_and_so_does_its_end():
    summaries = observing(stats("a", horizon=1), stats("a", horizon=2), alert("a", "silence"))
    assert [row["alerts"] for row in summaries.measured(9)] == [["silence"]] * 2
    summaries.observe(alert("a", "silence", state="resolved"))
    assert [row["alerts"] for row in summaries.measured(9)] == [[]] * 2


def test_many_horizons_of_one_stream_do_not_hide_the_next_stream():
    many = (stats("a", alert("a", "bias", 7), horizon=horizon) for horizon in range(200))
    page = observing(*many, stats("b", alert("b", "calibration"))).page("", "health", False, 0, 3)
    shown = [(row["stream"], row["horizon"]) for row in page["streams"]]
    assert shown == [("a", 7), ("b", None), ("a", 0)]


def test_a_search_is_a_part_of_a_name_or_a_pattern():
    summaries = observing(*map(stats, ["site/1", "site/22", "old/site/3", "m[1]", "m1"]))
    assert names(summaries, "SITE/") == ["old/site/3", "site/1", "site/22"]
    assert names(summaries, "site/*") == ["site/1", "site/22"]
    assert names(summaries, "site/?") == ["site/1"]
    assert names(summaries, "m[1]") == ["m1", "m[1]"]
    assert names(summaries, "[z-a") == []


def test_an_imported_alert_with_other_evidence_does_not_stop_the_service():
    odd = alert("b", "bias") | {"evidence": {}}
    assert names(observing(stats("a"), stats("b", odd))) == ["b", "a"]


def test_pages_follow_streams_that_come_and_go(rng):
    summaries, expected = WindowSummaries(), {}
    for step in range(400):
        name, horizon = f"s{rng.integers(30)}", int(rng.integers(2))
        if rng.random() < 0.2:
            summaries.forget(name)
            expected = {key: n for key, n in expected.items() if key[0] != name}
        else:
            summaries.observe(stats(name, horizon=horizon) | {"n": step})
            expected[name, horizon] = step
        if rng.random() < 0.3:
            by_name, by_n = (summaries.page("", k, k == "n", 0, 99) for k in ("stream", "n"))
            assert [row["stream"] for row in by_name["streams"]] == sorted(n for n, _ in expected)
            found = [((row["stream"], row["horizon"]), row["n"]) for row in by_n["streams"]]
            assert found == sorted(expected.items(), key=lambda each: -each[1])


def test_a_challenger_is_news_and_a_lack_of_skill_is_no_health():
    unskilled = stats("c")
    unskilled["recent"] |= {"skill": -0.98, "scored": 50}
    summaries = observing(stats("a"), stats("b", alert("b", "challenger")), unskilled)
    page = summaries.page("", "health", False, 0, 9)
    assert [row["stream"] for row in page["streams"]] == list("cab")
    assert (page["alerting"], page["kinds"]) == (0, [("challenger", 1)])
    assert (page["stream_counts"]["healthy"], page["stream_counts"]["lacking_skill"]) == (2, 1)


def test_a_row_says_how_old_its_cpa_is():
    analyses = {"a": {"age": 7, "pairs": 43}, "b": {"age": 50, "pairs": 0}}
    summaries = observing(*(stats(name) | {"analysis": own} for name, own in analyses.items()))
    assert [row["cpa_age"] for row in summaries.measured(9)] == [7, None]


def test_only_the_windows_with_metrics_keep_their_segments():
    summaries = WindowSummaries()
    summaries.measured(1)
    segments = {"segments": {"city": {"D": {"pairs": 9}}}}
    for name in "ab":
        summaries.observe(stats(name) | segments)
    assert [len(row["segments"]) for row in summaries.measured(2)] == [1, 0]
    summaries.forget("a")
    summaries.observe(stats("b") | segments)
    summaries.observe(stats("c"))
    assert [len(row["segments"]) for row in summaries.measured(2)] == [1, 0]
