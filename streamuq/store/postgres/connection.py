"""Connections to PostgreSQL that never wait long, and errors that never show the password."""

import re
import socket
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any

from streamuq.errors import StoreError
from streamuq.store.address import LIBPQ_SCHEMES

try:
    import psycopg
    from psycopg.conninfo import conninfo_to_dict
except ImportError:
    raise StoreError('PostgreSQL needs an extra: pip install "streamuq[postgres]"') from None

# How long a caller waits for a new connection. The attempt then goes on without it.
RECONNECT_SECONDS = 1.0
_STATEMENT_SECONDS = 30.0
_DEFAULTS = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 25_000,
    "fallback_application_name": "streamuq",
}
_ESCAPING = (
    "in a URL, write a password's @ / ? & % as %40 %2F %3F %26 %25; "
    "in key=value form, put it in single quotes"
)


class DisconnectedError(StoreError):
    """The connection broke. If that was during a COMMIT, the commit may have happened."""


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _parameters(address: str) -> dict[str, Any]:
    """The connection's parameters.

    An address that may be misread is refused, since libpq quotes what it cannot parse or reach,
    which may be a part of the password.
    """
    with suppress(psycopg.Error, ValueError):
        given = conninfo_to_dict(address)
        others = " ".join(str(value) for key, value in given.items() if key != "password")
        if not (
            re.search(r"password\s*=", others, re.IGNORECASE)
            or re.search(r"[^,]@", str(given.get("host", "")))
            or re.search(r"[^\d,\s]", str(given.get("port", "")))
        ):
            return {**_DEFAULTS, **given, "client_encoding": "UTF8"}
    raise StoreError(f"the PostgreSQL address is malformed; {_ESCAPING}")


def _connect(address: str) -> "psycopg.Connection[Any]":
    parameters = _parameters(address)
    try:
        # A prepared statement would stay on one of a pooler's server connections.
        return psycopg.connect(autocommit=True, prepare_threshold=None, **parameters)
    except (psycopg.Error, ValueError) as error:
        cause = _first_line(error)
    if address.startswith(LIBPQ_SCHEMES) and re.search(r"[@/?].*@", address.partition("://")[2]):
        cause = f"the cause is not shown, as the URL can be read in two ways; {_ESCAPING}"
    raise StoreError(f"cannot connect to PostgreSQL: {cause}")


def _explained(error: psycopg.Error) -> StoreError:
    cause = _first_line(error)
    if isinstance(error, psycopg.errors.DiskFull):
        return StoreError(f"cannot write to PostgreSQL: the disk is full ({cause})")
    if isinstance(error, psycopg.errors.InsufficientPrivilege):
        cause += (
            "; the role needs SELECT, INSERT, UPDATE and DELETE on the streamuq tables, "
            "and for a new store CREATE on the schema"
        )
    return StoreError(f"PostgreSQL failed: {cause}")


class Connection:
    """A connection to PostgreSQL on which no call waits long.

    It sets nothing that outlasts a transaction, so it works through a pooler. Keepalives miss a
    frozen server, and a pooler that waits for one. So a thread shuts the socket down when an answer
    is overdue, which ends the call that waits for it.
    """

    def __init__(self, address: str) -> None:
        self._database = _connect(address)
        self._socket = socket.socket(fileno=socket.dup(self._database.fileno()))
        self._deadline: float | None = None
        self._overdue = False
        self._closed = threading.Event()
        threading.Thread(target=self._watch, name="postgres deadline", daemon=True).start()

    def execute(
        self,
        statements: str,
        values: Sequence[Any] | None = None,
        seconds: float = _STATEMENT_SECONDS,
    ) -> list[Any]:
        """Run statements, and return the rows of all. With `values` there can be only one."""
        with self._cursor(seconds) as cursor:
            cursor.execute(statements, values, binary=values is not None)
            rows = []
            while True:
                rows += cursor.fetchall() if cursor.description else []
                if not cursor.nextset():
                    return rows

    def execute_many(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        with self._cursor(_STATEMENT_SECONDS) as cursor:
            cursor.executemany(statement, rows)

    def close(self) -> None:
        """Close the connection, which rolls back an open transaction."""
        self._closed.set()
        self._database.close()
        self._socket.close()

    @contextmanager
    def _cursor(self, seconds: float) -> Iterator["psycopg.Cursor[Any]"]:
        """A cursor that must be done in so many seconds, and whose errors are explained."""
        self._deadline = time.monotonic() + seconds
        try:
            with self._database.cursor() as cursor:
                yield cursor
        except psycopg.Error as error:
            if not self._database.closed:
                raise _explained(error) from None
            cause = f"no answer in {seconds:g} s" if self._overdue else _first_line(error)
            raise DisconnectedError(f"the connection to PostgreSQL was lost: {cause}") from None
        finally:
            self._deadline = None

    def _watch(self) -> None:
        while not self._closed.wait(0.25):
            if (deadline := self._deadline) is not None and time.monotonic() > deadline:
                self._overdue = True
                with suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)


class Reconnecting:
    """Holds a connection, and replaces one that was discarded when it is next needed."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._connection: Connection | None = Connection(address)
        self._attempt: futures.Future[Connection] | None = None
        self._closed = False

    def connection(self) -> Connection:
        """The connection, which is made anew if need be. It waits only briefly for that."""
        if self._closed:
            raise StoreError("the store in PostgreSQL was closed; open it again")
        if self._connection is None:
            attempt = self._attempt
            if attempt is None or (attempt.done() and attempt.exception()):
                attempt = self._attempt = futures.Future()
                threading.Thread(target=self._connect, args=(attempt,), daemon=True).start()
                futures.wait([attempt], RECONNECT_SECONDS)
            if not attempt.done():
                raise StoreError("PostgreSQL does not answer; still trying to connect")
            self._attempt = None
            self._connection = attempt.result()
        return self._connection

    def discard(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def close(self) -> None:
        self._closed = True
        self.discard()
        if self._attempt:
            self._attempt.add_done_callback(_close_unused)

    def _connect(self, attempt: "futures.Future[Connection]") -> None:
        connection = None
        try:
            connection = Connection(self._address)
            # A pooler lets a client in even when it has no server.
            connection.execute("SELECT 1", seconds=10)
            attempt.set_result(connection)
        except Exception as error:
            if connection:
                connection.close()
            attempt.set_exception(error)


def _close_unused(attempt: "futures.Future[Connection]") -> None:
    if not attempt.exception():
        attempt.result().close()
