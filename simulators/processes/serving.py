"""`streamuq serve` in a process of its own, which can be killed and restarted at one address."""

import json
import os
import select
import socket
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import streamuq

# The first start ever also compiles the kernels.
START_SECONDS = 300.0


def _free_addresses() -> list[str]:
    with socket.socket() as first, socket.socket() as second:
        for probe in (first, second):
            probe.bind(("127.0.0.1", 0))
        return [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in (first, second)]


def config_flags(folder: Path, **tables: Mapping[str, Any]) -> list[str]:
    """Write a configuration file. Its values are those that JSON and TOML spell alike."""
    path = folder / "config.toml"
    with path.open("w") as file:
        for name, table in tables.items():
            file.write(f"[{name}]\n")
            file.writelines(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
    return ["--config", str(path)]


def shard_flags(shards: int) -> list[str]:
    """For shards on a local Ray. With 0, the service is one process."""
    return ["--ray", "local", "--shards", str(shards)] if shards else []


def launched(command: list[str], log: Path) -> subprocess.Popen[bytes]:
    """Start a command that runs the caller's streamuq, with no settings but its own flags."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("STREAMUQ_")}
    home = Path(streamuq.__file__).parents[1]
    with log.open("ab") as file:
        return subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=file, cwd=home, env=environment
        )


class Serving:
    """Keeps its state and its log in `folder`. Leaving the `with` block kills the process."""

    def __init__(self, folder: Path, *flags: str) -> None:
        self.ingest, self.publish = _free_addresses()
        self.state, self.log = folder / "state", folder / "service.log"
        self._command = [sys.executable, "-m", "streamuq", "serve", "--http", "off"]
        self._command += ["--ingest", self.ingest, "--publish", self.publish]
        self._command += ["--state", str(self.state), *flags]
        self._process: subprocess.Popen[bytes] | None = None

    def launch(self) -> None:
        """Start the process without waiting for it."""
        assert self._process is None
        self._process = launched(self._command, self.log)

    def is_ready_within(self, seconds: float) -> bool:
        assert self._process is not None
        assert self._process.stdout is not None
        if not select.select([self._process.stdout], [], [], seconds)[0]:
            return False
        if not self._process.stdout.readline():
            raise self._failure("did not start")
        return True

    def start(self) -> float:
        """Returns the seconds that the service took to be ready."""
        began = time.monotonic()
        self.launch()
        if not self.is_ready_within(START_SECONDS):
            raise self._failure("was not ready in time")
        return time.monotonic() - began

    def kill(self) -> None:
        """SIGKILL. It is an error if the service had already ended."""
        assert self._process is not None
        if self._process.poll() is not None:
            raise self._failure("ended by itself")
        self._end()

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    def resident_bytes(self) -> int:
        assert self._process is not None
        command = ["ps", "-o", "rss=", "-p", str(self._process.pid)]
        if (statm := Path(f"/proc/{self._process.pid}/statm")).exists():
            return int(statm.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        return 1024 * int(subprocess.check_output(command, timeout=30))

    def stored_bytes(self) -> int:
        return sum(file.stat().st_size for file in self.state.rglob("*") if file.is_file())

    def _failure(self, what: str) -> RuntimeError:
        return RuntimeError(f"the service {what}:\n{self.log.read_text()[-2000:]}")

    def _end(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate(timeout=60)
            self._process = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._end()
