"""Starting or joining Ray, without its calls to outside addresses."""

import importlib.util
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from streamuq.errors import ServiceError
from streamuq.service.protocol import sockets

LOCAL = "local"
# Ray keeps the first token that a process reads, so a second start needs the same.
_TOKEN = secrets.token_hex(32)


def require_ray() -> None:
    if importlib.util.find_spec("ray") is None:
        raise ServiceError('--ray needs an extra: pip install "streamuq[ray]"')


@contextmanager
def private_environment() -> Iterator[dict[str, str]]:
    """The variables under which a Ray on this machine talks to this machine only."""
    with tempfile.TemporaryDirectory(prefix="streamuq-ray-") as home, socket.socket() as nowhere:
        # Without this file Ray asks the cloud providers' metadata addresses where it is.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        # A port that is ours and never listens: Ray reports even that reporting is off.
        nowhere.bind(("127.0.0.1", 0))
        passwords = {"PGPASSFILE": os.environ.get("PGPASSFILE", str(Path.home() / ".pgpass"))}
        yield {
            "HOME": home,
            "USERPROFILE": home,
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            # On Windows, PostgreSQL's password file is not found by way of the home folder.
            **({} if sys.platform == "win32" else passwords),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": f"http://127.0.0.1:{nowhere.getsockname()[1]}",
            # Otherwise it finds its own address by way of a public DNS server.
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": _TOKEN,
        }


def _joining(address: str) -> dict[str, Any]:
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal()):
        raise ServiceError(f"--ray must be local, or the head's HOST:PORT; got {address!r}")
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if sockets.is_loopback(host):
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    try:
        with socket.create_connection((host, int(port)), 10) as probe:
            return {"address": address, "_node_ip_address": probe.getsockname()[0]}
    except OSError as error:
        raise ServiceError(f"no Ray head answers at {address}: {error}") from None


@contextmanager
def connected(address: str, cpus: int) -> Iterator[Any]:
    """Start or join Ray, and yield its module.

    Ray reads its variables on import, so that happens here.
    """
    require_ray()
    with ExitStack() as stack:
        if address == LOCAL:
            os.environ.update(stack.enter_context(private_environment()))
            options: dict[str, Any] = {
                "address": LOCAL,
                "num_cpus": cpus,
                "include_dashboard": False,
            }
            options["object_store_memory"] = 256 * 2**20
        else:
            options = _joining(address)
        import ray

        # Ray installs a handler that would exit without a clean stop.
        handler = signal.getsignal(signal.SIGTERM)
        try:
            ray.init(
                **options, namespace="streamuq", log_to_driver=False, logging_level=logging.ERROR
            )
        except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
            raise ServiceError(f"cannot use Ray at {address}: {error}") from None
        stack.callback(ray.shutdown)
        signal.signal(signal.SIGTERM, handler)
        yield ray
