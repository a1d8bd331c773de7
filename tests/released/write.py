"""Write samples of everything that a release stores, and the numbers that they must go on to give.

From this repository's root, with a checkout of the release in CHECKOUT:

    PYTHONPATH=CHECKOUT python tests/released/write.py tests/released/format-N
"""

import json
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import scenario

from simulators.processes import clustering
from simulators.processes.serving import Serving
from streamuq import Client, Engine

FIRST = 260


def configuration(folder):
    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
        return json.dumps(value)

    service = {"snapshot_events": 600, "stats_interval": 3600}
    tables = {"service": service, "defaults": scenario.DEFAULTS, "streams": scenario.TABLES}
    path = folder / "config.toml"
    path.write_text("".join(f"{name} = {inline(table)}\n" for name, table in tables.items()))
    return "--config", str(path)


def command(*arguments):
    subprocess.run([sys.executable, "-P", "-m", "streamuq", *map(str, arguments)], check=True)


def fill(service):
    service.start()
    with Client(service.ingest, timeout=120) as client:
        for stream in scenario.STARTS:
            for step in range(0, scenario.STORED, 20):
                client.send(scenario.events(stream, step, step + 20))


def stop(service):
    service._process.terminate()
    service._process.wait(120)


def write_stores(folder, work):
    flags = configuration(folder)
    with Serving(work, *flags, "--state", str(folder / "killed")) as service:
        fill(service)
        command("backup", folder / "backup", "--state", folder / "killed")
        for stream in scenario.STARTS:
            command("export", stream, folder / f"{stream}.stream", "--ingest", service.ingest)
    with Serving(work, *flags, "--state", str(folder / "stopped")) as service:
        fill(service)
        stop(service)
    sharded = "--state", str(folder / "sharded"), "--ray", "local", "--shards", "2"
    with Serving(work, *flags, *sharded) as service:
        fill(service)
        command("backup", folder / "sharded-backup", "--state", folder / "sharded")
        stop(service)
    with clustering.postgres() as url:
        with Serving(work, *flags, "--state", url) as service:
            fill(service)
        dump = [clustering.postgres_programs() / "pg_dump", "--inserts", "--no-owner", url]
        lines = subprocess.check_output(dump, text=True).splitlines(keepends=True)
        kept = (line for line in lines if not line.startswith(("--", "\\", "SET", "SELECT")))
        (folder / "postgres.sql").write_text("".join(kept))


def expected_replies():
    """From an engine that never stopped."""
    engine = Engine(**scenario.DEFAULTS, streams=scenario.TABLES)
    for stream in scenario.STARTS:
        for event in scenario.events(stream, 0, scenario.STORED):
            engine.handle(event)
    return {
        stream: [scenario.brief(engine.handle(event)[0]) for event in scenario.continuation(stream)]
        for stream in scenario.STARTS
    }


def write_objects(folder):
    expected, calibrators = {}, scenario.calibrators()
    for name, model in (calibrators | scenario.objects()).items():
        if name == "forecaster":
            for step in range(3):
                model.learn_one(step)
        scenario.advance(name, model, FIRST, scenario.STORED)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        if name in calibrators:
            model.save(folder / f"{name}.calibrator")
        expected[name] = scenario.advance(name, model, scenario.STORED, scenario.CONTINUED)
    predictions = [calibrator.predict(5.0) for calibrator in calibrators.values()]
    forms = [*scenario.distributions(), *predictions]
    expected["distributions"] = [scenario.described(form) for form in forms]
    (folder / "distributions.pickle").write_bytes(pickle.dumps(forms))
    return expected


def anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def main(target):
    with tempfile.TemporaryDirectory() as work:
        folder = Path(work, "samples")
        folder.mkdir()
        write_stores(folder, Path(work))
        expected = {"streams": expected_replies(), "objects": write_objects(folder)}
        (folder / "expected.json").write_text(json.dumps(expected))
        with tarfile.open(Path(work, "samples.tar.xz"), "w:xz") as archive:
            for path in sorted(folder.iterdir()):
                archive.add(path, path.name, filter=anonymous)
        target.mkdir(exist_ok=True)
        shutil.move(Path(work, "samples.tar.xz"), target / "samples.tar.xz")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
