import csv
import json
import subprocess

import numpy as np
import pytest

from simulators.generators import streams
from streamuq import Calibrator, verify
from tests.replaying import invoke
from tests.support import COMMAND, data_file, run


def write(path, rows, header=("forecast", "outcome")):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def watch(service, output, *flags):
    command = [*COMMAND, "watch", "--ingest", service.ingest, *map(str, flags)]
    process = subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True)
    assert process.stderr.readline() == "Subscribed.\n"
    return process


def test_replay_withholds_outcomes_and_writes_rows_in_order(tmp_path, rng):
    x, y = streams.gamma(150, rng)
    source = write(tmp_path / "g.csv", [*zip(x, y, strict=True), (5, ""), ("", 1)], ["f", "obs"])
    flags = "--forecast", "f", "--outcome", "obs", "--delay", 3, "--window", 40
    result = json.loads(run("replay", source, *flags, "--json", "--out", tmp_path / "o.csv").stdout)
    expected = []
    for new in range(150):
        calibrator = Calibrator(40)
        calibrator.learn_many(x[: max(new - 3, 0)], y[: max(new - 3, 0)])
        expected.append(calibrator.predict(x[new]).crps(y[new]))
    *rows, unscored = read(tmp_path / "o.csv")
    assert [float(row["crps"]) for row in rows] == expected
    assert (unscored["crps"], unscored["n"]) == ("", "40")
    figures = [result["streams"]["g"][name] for name in ("pairs", "mae", "crps", "cpa")]
    assert figures == pytest.approx(
        [150, np.abs(x - y).mean(), np.mean(expected), verify.cpa(x, y)]
    )
    assert result["skipped"]["no forecast"] == {"rows": 1, "lines": [153]}


def test_stream_names_stay_text(tmp_path):
    rows = [("=1+1", 1, 2), ("[bold]\x1b[2J", 1, 2)]
    source = write(tmp_path / "n.csv", rows, ["stream", "forecast", "outcome"])
    summary = invoke("replay", source, "--out", tmp_path / "o.csv").stdout
    assert "[bold]\\x1b[2J" in summary
    assert read(tmp_path / "o.csv")[0]["stream"] == "'=1+1"


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ([(1, 2)], ["--outcome", "outcme"], "did you mean 'outcome'"),
        ([(1, 2), (1, "1,234")], [], "line 3"),
        ([], [], "no row"),
        ([(1, 2)], ["--levels", "90"], "write 0.9"),
        ([(1, 2)], ["--max-age", "1d"], "--time"),
    ],
)
def test_replay_explains_problems_and_keeps_earlier_output(tmp_path, rows, flags, words):
    out = tmp_path / "out.csv"
    out.write_text("earlier")
    result = invoke("replay", write(tmp_path / "f.csv", rows), *flags, "--out", out, ok=False)
    assert words in result.stderr
    assert out.read_text() == "earlier"


@pytest.mark.slow
def test_rain_through_the_service_equals_replay(service, client, tmp_path):
    rain = data_file("rain.csv")
    replayed = json.loads(run("replay", rain, "--json", "--out", tmp_path / "o.csv").stdout)
    rows = read(tmp_path / "o.csv")
    with (tmp_path / "watched").open("w") as output:
        subscriber = watch(service, output, "--json", "--type", "score", "--count", len(rows))
        run("feed", rain, "--ingest", service.ingest)
        subscriber.communicate(timeout=120)
    scores = map(json.loads, (tmp_path / "watched").read_text().splitlines())
    assert [(s["stream"], s["id"], s["crps"], s["pit"]) for s in scores] == [
        (row["stream"], row["id"], float(row["crps"]), float(row["pit"])) for row in rows
    ]
    for name, expected in replayed["streams"].items():
        served = client.stats(name)
        for figure in ("pairs", "mae", "crps", "cpa", "coverage", "decomposition", "recent"):
            assert served[figure] == expected[figure]


def test_feed_backfills_and_watch_shows_a_table(service, client, tmp_path):
    history = write(tmp_path / "past.csv", [(k, k) for k in range(40)])
    assert "40 learned" in run("feed", history, "--backfill", "--ingest", service.ingest).stdout
    table = watch(
        service, subprocess.PIPE, "--stream", "past", "--type", "prediction", "--count", 1
    )
    client.forecast("past", "new", 17.25)
    assert table.communicate(timeout=60)[0].splitlines()[-1].split()[:3] == ["past", "40", "17.25"]


def test_the_demo_shows_both_streams_and_stops(tmp_path):
    output = run("demo", "--seconds", 0, cwd=tmp_path).stdout
    rows = [line.split() for line in output.splitlines() if "%" in line]
    assert {row[0] for row in rows if row[1] == "500"} == {"drifting", "water-flow"}
    assert not list(tmp_path.iterdir())


def test_replay_and_watch_show_alerts(service, tmp_path, rng):
    source = write(tmp_path / "drift.csv", np.transpose(streams.abrupt_drift(1000, rng)))
    assert "drift: bias (too low) from pair" in invoke("replay", source).stdout
    assert json.loads(invoke("replay", source, "--json", "--alerts", "off").stdout)["alerts"] == []
    table = watch(service, subprocess.PIPE, "--stream", "drift", "--type", "alert", "--count", 1)
    run("feed", source, "--ingest", service.ingest)
    assert "ALERT drift: bias (too low)" in table.communicate(timeout=60)[0]
