"""Kill a shard, a Ray node and the gateway under load, and compare with an uninterrupted engine."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

from simulators.faults import kills
from simulators.processes.clustering import postgres, two_nodes
from simulators.processes.serving import Serving
from streamuq import Client

_LOAD_SECONDS = 1.0


def _parent_of(pid: int) -> int:
    return int(subprocess.check_output(["ps", "-o", "ppid=", "-p", str(pid)]))


def _disturb(
    cluster: Any, flags: list[str], service: Serving, record: kills.Record, _: int
) -> None:
    with Client(service.ingest, timeout=120) as client:

        def shard_pids() -> list[int]:
            return [shard["pid"] for shard in client.send({"type": "status"})["shards"]]

        def recover(what: str, began: float) -> None:
            # A listing waits for every shard.
            client.send({"type": "streams"})
            record.kills[what] += 1
            print(
                f"{what} killed: every shard answers again after {time.monotonic() - began:.1f} s"
            )
            time.sleep(_LOAD_SECONDS)

        time.sleep(_LOAD_SECONDS)
        os.kill(shard_pids()[0], signal.SIGKILL)
        recover("actor", time.monotonic())

        [node] = cluster.worker_nodes
        raylet = node.all_processes["raylet"][0].process.pid
        # Ray chooses where a shard restarts, and killing a node that has none would show nothing.
        for _attempt in range(10):
            if doomed := {pid for pid in shard_pids() if _parent_of(pid) == raylet}:
                break
            os.kill(shard_pids()[0], signal.SIGKILL)
            client.send({"type": "streams"})
        else:
            raise RuntimeError("no shard was placed on the second node")
        began = time.monotonic()
        cluster.remove_node(node, allow_graceful=False)
        # A dead node's actor may answer for a moment longer.
        while client.send({"type": "streams"}) and doomed.intersection(shard_pids()):
            time.sleep(0.05)
        recover("node", began)

        began = time.monotonic()
        service.kill()
        record.restarts.append(service.start())
        recover("gateway", began)

        with tempfile.TemporaryDirectory() as folder, Serving(Path(folder), *flags) as second:
            second.start()
            with (
                Client(second.ingest, timeout=120) as other,
                other.subscribe("shared", "score") as scores,
            ):
                other.forecast("shared", 1, 1.0)
                if client.outcome("shared", 1, 3.0) != scores.receive(60):
                    raise RuntimeError("a second gateway does not see what the first one does")
        client.send({"type": "delete", "stream": "shared"})
        print("a second gateway shares streams and publications with the first")


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, postgres() as url, two_nodes() as cluster:
        flags = ["--ray", cluster.address, "--shards", "2", "--state", url]
        shared = [*flags, "--config", str(Path(folder, "config.toml"))]
        record = kills.run(Path(folder), 3, 0, flags, partial(_disturb, cluster, shared))
    for kind in kills.FOLLOWED:
        record.heard.pop((kind, "shared"), None)
    problems = list(kills.mismatches(record))
    print(kills.summary(record, problems))
    return int(bool(problems))


if __name__ == "__main__":
    sys.exit(main())
