"""Format 1's stores, backups and exports, with the streams of `scenario`."""

from simulators.processes import clustering
from simulators.processes.serving import Serving
from streamuq import Client, Engine

from .. import scenario
from .services import SHARDED, command, configuration, dump, stop


def write(folder, format):
    work = folder.parent
    flags = configuration(folder, {"snapshot_events": 600}, scenario.DEFAULTS, scenario.TABLES)
    with Serving(work, *flags, "--state", str(folder / "killed")) as service:
        _fill(service)
        command("backup", folder / "backup", "--state", folder / "killed")
        for stream in scenario.STARTS:
            command("export", stream, folder / f"{stream}.stream", "--ingest", service.ingest)
    with Serving(work, *flags, "--state", str(folder / "stopped")) as service:
        _fill(service)
        stop(service)
    with Serving(work, *flags, "--state", str(folder / "sharded"), *SHARDED) as service:
        _fill(service)
        command("backup", folder / "sharded-backup", "--state", folder / "sharded")
        stop(service)
    with clustering.postgres() as url:
        with Serving(work, *flags, "--state", url) as service:
            _fill(service)
        dump(url, folder / "postgres.sql")
    return {"streams": _replies()}


def _fill(service):
    service.start()
    with Client(service.ingest, timeout=120) as client:
        for stream in scenario.STARTS:
            for step in range(0, scenario.STORED, 20):
                client.send(scenario.events(stream, step, step + 20))


def _replies():
    """The replies of an engine that never stopped."""
    engine = Engine(**scenario.DEFAULTS, streams=scenario.TABLES)
    for stream in scenario.STARTS:
        for event in scenario.events(stream, 0, scenario.STORED):
            engine.handle(event)
    return {
        stream: [scenario.brief(engine.handle(event)[0]) for event in scenario.continuation(stream)]
        for stream in scenario.STARTS
    }
