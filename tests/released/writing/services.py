"""Running the release's service and commands."""

import json
import subprocess
import sys

from simulators.processes import clustering

# `serve` keeps a local Ray to loopback by itself.
SHARDED = "--ray", "local", "--shards", "2"


def configuration(folder, service, defaults, streams):
    """Write `config.toml`, and return the flags that name it."""

    def inline(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
        return (
            f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)
        )

    tables = {"service": service | {"stats_interval": 3600}, "defaults": defaults}
    tables["streams"] = streams
    path = folder / "config.toml"
    path.write_text("".join(f"{name} = {inline(table)}\n" for name, table in tables.items()))
    return "--config", str(path)


def command(*arguments):
    subprocess.run([sys.executable, "-P", "-m", "streamuq", *map(str, arguments)], check=True)


def stop(service):
    service._process.terminate()
    assert service._process.wait(120) == 0


def dump(url, path, rows="--inserts"):
    program = [clustering.postgres_programs() / "pg_dump", rows, "--no-owner", url]
    lines = subprocess.check_output(program, text=True).splitlines(keepends=True)
    kept = (line for line in lines if not line.startswith(("--", "\\", "SET", "SELECT")))
    path.write_text("".join(kept))
