"""Files that come under one name day after day, with ids made of that name and the line."""

import json
import uuid

import numpy as np
import pytest

from tests.replaying import invoke, write

NEW = "is a new file under an old name"


@pytest.fixture
def name():
    return f"s{uuid.uuid4().hex[:8]}"


@pytest.fixture
def send(service, tmp_path, name):
    def sending(rows, *flags, command="feed", header="forecast,outcome", ok=True):
        file = write(tmp_path / f"{name}.csv", header, rows)
        where = [] if "--state" in flags else ["--ingest", service.ingest]
        return invoke(command, file, *flags, *where, ok=ok).output

    return sending


@pytest.fixture
def held(client, name):
    return lambda stream=name: client.send({"type": "remembered", "stream": stream})["rows"]


def day(rng, size=12):
    return rng.normal(50, 10, (size, 2)).round(3).tolist()


def unsettled(rows):
    return [[x, ""] for x, _ in rows]


@pytest.mark.parametrize("how", [["feed"], ["feed", "--backfill"], ["import"]])
def test_each_days_file_is_learned_once(send, held, client, name, rng, how):
    days = [day(rng) for _ in range(4)]
    for rows in days:
        rows[0] = [0, 0]
    outputs = [send(rows, *how[1:], command=how[0]) for rows in days]
    for rows in days:
        again = send(rows, *how[1:], command=how[0])
        assert "duplicate" in again
        assert NEW not in again
    assert [NEW in output for output in outputs] == [False, True, True, True]
    stats = client.stats(name)
    assert (stats["pairs"], stats["revised"], stats["refused"]) == (48, 0, 0)
    assert [[row["forecast"], row["outcome"]] for row in held()] == np.vstack(days).tolist()


def test_feeding_a_new_stream_counts_no_refusal(send, client, rng):
    before = client.send({"type": "status"})["replies"].get("unknown_stream")
    send(day(rng))
    assert client.send({"type": "status"})["replies"].get("unknown_stream") == before


def test_a_stopped_services_folder_is_guarded_too(send, tmp_path, rng):
    state, days = ["--state", tmp_path / "state"], [day(rng), day(rng)]
    outputs = [send(rows, *state, command="import") for rows in days + days]
    assert ["12 learned" in output for output in outputs] == [True, True, False, False]
    assert json.loads(invoke("streams", "--json", *state).stdout)["streams"][0]["pairs"] == 24


def test_a_file_may_grow_and_gain_outcomes_and_old_forecasts_keep_waiting(send, held, name, rng):
    first, second = day(rng), day(rng)
    send(unsettled(first[:1]))
    assert NEW not in send(first[:6] + unsettled(first[6:]))
    before = held()
    assert [row["id"] for row in before] == [f"{name}.csv:{line}" for line in range(2, 14)]
    assert NEW in send(unsettled(second[:1]))
    assert NEW not in send(second)
    assert [row for row in held() if "~" not in row["id"]] == before
    assert NEW not in send(first)
    assert sorted([row["forecast"], row["outcome"]] for row in held()) == sorted(first + second)


def test_a_corrected_file_revises_and_says_so(send, client, name, rng):
    days = [day(rng), day(rng)]
    for rows in days:
        send(rows)
    for rows in days:
        rows[3][1] += 1
        assert "revises 1 outcome" in send(rows)
    assert [client.stats(name)[figure] for figure in ("pairs", "revised")] == [24, 2]


def test_a_waiting_forecast_may_be_updated(send, client, name, rng):
    rows = day(rng)
    send([*rows, [1, ""]])
    assert "changes 1 waiting forecast" in send([*rows, [2, ""]])
    assert [client.stats(name)[figure] for figure in ("pairs", "replaced")] == [12, 1]


@pytest.mark.parametrize("case", ["constant", "profile", "edited"])
def test_what_cannot_be_told_is_refused_before_anything_changes(
    send, held, client, name, rng, case
):
    first, second = np.array(day(rng, 600)), np.array(day(rng, 600))
    if case == "constant":
        first[:, 0] = second[:, 0] = 5
    elif case == "profile":
        second[:, 0] = first[:, 0]
    else:
        second[:-1] = first[:-1]
    send(first.tolist(), "--backfill")
    before = held(), client.stats(name)
    assert "--id" in send(second.tolist(), ok=False)
    assert (held(), client.stats(name)) == before


def test_times_tell_constant_forecasts_apart(send, client, name):
    def dated(month, shift):
        return [[f"2025-{month:02}-{k:02}", 5, k + shift] for k in range(13, 19)]

    header = "time,forecast,outcome"
    send(dated(1, 0), header=header)
    assert NEW in send(dated(2, 0), header=header)
    assert "revises 6 outcomes" in send(dated(2, 1), header=header)
    assert client.stats(name)["pairs"] == 12


def test_one_streams_constant_forecasts_go_with_the_rest_of_the_file(send, client, name, rng):
    for _ in range(2):
        rows = [[name, 0, y] for _, y in day(rng)] + [[f"{name}-b", *row] for row in day(rng)]
        send(rows, header="stream,forecast,outcome")
    assert [client.stats(name)[figure] for figure in ("pairs", "revised")] == [24, 0]


def test_a_clash_beyond_the_forgotten_rows_is_seen_from_the_start(send, held, rng):
    first, second = day(rng, 1600), day(rng, 1600)
    send(first, "--backfill")
    assert NEW in send(second, "--backfill")
    assert all("~" in row["id"] for row in held())
    assert "no longer remembered" in send(second, "--backfill")
