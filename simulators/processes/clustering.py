"""A two-node Ray cluster, PostgreSQL and PgBouncer, all on loopback and all gone afterwards."""

import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamuq.cluster.runtime import private_environment

NODE = {"num_cpus": 1, "object_store_memory": 100 * 2**20}


def postgres_programs() -> Path | None:
    found = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    return Path(found).resolve().parent if found else None


def pgbouncer_program() -> str | None:
    return shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _server_user() -> str | None:
    # PostgreSQL and PgBouncer refuse to run as root.
    return "nobody" if os.geteuid() == 0 else None


@contextmanager
def _server_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        if user := _server_user():
            shutil.chown(folder, user)
        yield Path(folder)


class PostgresServer:
    """It keeps its port and its data when it is stopped and started again."""

    def __init__(self, programs: Path, folder: Path, fsync: bool) -> None:
        self._programs, self._folder, self._fsync = programs, folder, fsync
        self.port = _free_port()
        self._run("initdb", "--no-sync", "-A", "trust", "-U", "streamuq", "-EUTF8", "--no-locale")

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://streamuq@127.0.0.1:{self.port}/{database}"

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self.port} -k {self._folder} -c fsync={self._fsync}"
        self._run("pg_ctl", "-l", "log", "-o", options, "-w", "start")

    def stop(self, mode: str = "fast") -> None:
        self._run("pg_ctl", "-m", mode, "stop")

    def _run(self, program: str, *arguments: str) -> None:
        command = [str(self._programs / program), "-D", "data", *arguments]
        subprocess.run(
            command, user=_server_user(), cwd=self._folder, check=True, stdout=subprocess.DEVNULL
        )


@contextmanager
def postgres_server(fsync: bool = True) -> Iterator[PostgresServer]:
    programs = postgres_programs()
    if programs is None:
        raise SystemExit("PostgreSQL's initdb was not found")
    with _server_folder() as folder:
        server = PostgresServer(programs, folder, fsync)
        server.start()
        try:
            yield server
        finally:
            server.stop("immediate")


@contextmanager
def postgres() -> Iterator[str]:
    """Yields the URL of an empty database."""
    with postgres_server() as server:
        yield server.url()


@contextmanager
def pgbouncer(server: PostgresServer) -> Iterator[int]:
    """Yields the port of a pool in transaction mode, with one server connection a database."""
    program, port = pgbouncer_program(), _free_port()
    if program is None:
        raise SystemExit("pgbouncer was not found")
    with _server_folder() as folder:
        (folder / "pool.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={server.port} user=streamuq\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\nlogfile = log\n"
        )
        with subprocess.Popen([program, "-q", "pool.ini"], user=_server_user(), cwd=folder) as pool:
            try:
                while not _listens(port):
                    if pool.poll() is not None:
                        raise SystemExit(f"pgbouncer ended with status {pool.returncode}")
                    time.sleep(0.02)
                yield port
            finally:
                pool.kill()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def two_nodes() -> Iterator[Any]:
    """It changes this process's environment, so that gateways started from here can join."""
    with private_environment() as variables:
        os.environ.update(variables)
        from ray.cluster_utils import Cluster

        cluster: Any = Cluster
        cluster = cluster(initialize_head=True, head_node_args=NODE | {"include_dashboard": False})
        try:
            cluster.add_node(**NODE)
            yield cluster
        finally:
            cluster.shutdown()
