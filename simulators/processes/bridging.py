"""`streamuq bridge` in a process of its own, which can be killed and started again."""

import json
import signal
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from simulators.processes.serving import launched


class Bridging:
    """Keeps its log in `folder`. Leaving the `with` block kills the process."""

    def __init__(self, folder: Path, *flags: object) -> None:
        self.log = folder / "bridge.log"
        self._command = [sys.executable, "-m", "streamuq", "bridge", "--log-format", "json"]
        self._command += ["--metrics", "127.0.0.1:*", *map(str, flags)]
        self._process: subprocess.Popen[bytes] | None = None
        self.metrics_address = ""

    @property
    def process(self) -> subprocess.Popen[bytes]:
        assert self._process is not None
        return self._process

    def start(self) -> None:
        """Return once it has opened its clients, and has subscribed if its MQTT broker is there."""
        self._process = launched(self._command, self.log)
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline().decode()):
            raise RuntimeError(f"the bridge did not start:\n{self.log.read_text()[-2000:]}")
        self.metrics_address = urlsplit(line.split()[-1]).netloc

    def check(self) -> None:
        if self.process.poll() is not None:
            raise RuntimeError(f"the bridge ended by itself:\n{self.log.read_text()[-2000:]}")

    def kill(self) -> None:
        self.check()
        self.stop(signal.SIGKILL)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        self.process.send_signal(how)
        self.process.communicate(timeout=60)
        return self.process.returncode

    def logged(self, event: str) -> list[dict[str, Any]]:
        lines = [line for line in self.log.read_text().splitlines() if line.endswith("}")]
        return [entry for entry in map(json.loads, lines) if entry["event"] == event]

    def metric(self, series: str) -> float:
        """The value of a series, named as it is exposed but without the prefix; 0 if absent."""
        self.check()
        with closing(HTTPConnection(self.metrics_address, timeout=30)) as connection:
            connection.request("GET", "/metrics")
            lines = connection.getresponse().read().decode().splitlines()
        values = dict(line.rsplit(" ", 1) for line in lines)
        return float(values.get(f"streamuq_bridge_{series}", 0))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._process and self._process.returncode is None:
            self.stop(signal.SIGKILL)
