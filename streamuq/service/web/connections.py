"""How many HTTP connections stay open, and which gives way to a new one."""

import logging
import math
import select
import sys
import time
from contextlib import suppress
from typing import Any

from waitress.server import TcpWSGIServer
from waitress.task import ThreadedTaskDispatcher
from waitress.utilities import Error

log = logging.getLogger("streamuq")
HEALTH = "/healthz"
_MOST_CONNECTIONS, _FEWEST_CONNECTIONS = 1000, 24
# A connection can hold a socket, and temporary files for a request and for a reply. One more file
# for each, and the reserve, are left to the store and to ZeroMQ.
_FILES_PER_CONNECTION, _RESERVED_FILES = 4, 64
_WANTED_FILES = 8192
# Without poll(), select() takes 512 sockets on Windows, and elsewhere descriptors below 1,024.
_MOST_ON_WINDOWS, _SELECTABLE_FILES = 500, 1024
_THREADS = 8
# So many connections never wait for those threads, and can therefore give way.
_SPARE = 8
_SECONDS_BETWEEN_WARNINGS = 60.0


def raise_open_file_limit() -> None:
    """Raise this process's limit on open files to what the connections need, if it may."""
    if sys.platform != "win32" and hasattr(select, "poll"):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED_FILES if hard == resource.RLIM_INFINITY else min(_WANTED_FILES, hard)
        if 0 <= soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def connection_limit() -> int:
    """How many connections this process can keep, and still open its other files."""
    if sys.platform == "win32":
        return _MOST_ON_WINDOWS
    import resource

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if files == resource.RLIM_INFINITY:
        files = _WANTED_FILES
    if not hasattr(select, "poll"):
        files = min(files, _SELECTABLE_FILES)
    affordable = (files - _RESERVED_FILES) // _FILES_PER_CONNECTION
    return max(min(affordable, _MOST_CONNECTIONS), _FEWEST_CONNECTIONS)


class _OverloadedError(Error):  # type: ignore[misc]
    """The 503 with which a request is turned away."""

    code, reason = 503, "Service Unavailable"


class AdmittingServer(TcpWSGIServer):  # type: ignore[misc]
    """A waitress server that always takes a new connection, and always answers a health check.

    At the limit it closes the connection that has been quiet for longest, unless a request of that
    one is being answered. Health checks and refusals have a thread of their own.
    """

    def __init__(self, application: Any, channels: dict[int, Any], **options: Any) -> None:
        self._limit, self._warned_at = connection_limit(), -math.inf
        # waitress stops accepting at its own limit, which counts its two other sockets too.
        options |= {"connection_limit": self._limit + _SPARE, "threads": _THREADS}
        super().__init__(application, channels, asyncore_use_poll=True, **options)
        self._prompt = ThreadedTaskDispatcher()
        self._prompt.set_thread_count(1)

    def handle_accept(self) -> None:
        earlier = list(self.active_channels.values())
        # First, so that it cannot get a closed one's descriptor, with the events polled for that.
        super().handle_accept()
        if (excess := len(self.active_channels) - self._limit) > 0:
            quiet = (channel for channel in earlier if not channel.requests)
            for channel in sorted(quiet, key=lambda channel: channel.last_activity)[:excess]:
                if channel.request:
                    channel.request.close()
                channel.handle_close()
            self._warn()

    def add_task(self, channel: Any) -> None:
        request = channel.requests[0]
        if request.error or request.path == HEALTH:
            self._prompt.add_task(channel)
        elif len(self.task_dispatcher.queue) >= self._limit - _THREADS - _SPARE:
            request.error = _OverloadedError("too many requests are waiting; send it again")
            self._prompt.add_task(channel)
            self._warn()
        else:
            self.task_dispatcher.add_task(channel)

    def finish_requests(self, seconds: float) -> None:
        """End the threads, once the requests in hand are answered or the time is up."""
        self.task_dispatcher.shutdown(timeout=seconds)
        self._prompt.shutdown()

    def _warn(self) -> None:
        if time.monotonic() > self._warned_at + _SECONDS_BETWEEN_WARNINGS:
            self._warned_at = time.monotonic()
            details = {"limit": self._limit}
            log.warning("HTTP connections are at their limit", extra={"details": details})
