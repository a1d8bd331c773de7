"""Who may read over HTTP, and who may write."""

import hmac
from urllib.parse import urlsplit

from flask import abort, request

from streamuq.service.config import ServiceOptions
from streamuq.service.protocol import sockets

EVENTS = "/api/events"
_OPEN_PATHS = ("/healthz", "/readyz")


def admit(options: ServiceOptions) -> None:
    """End the request in hand unless it is allowed."""
    if request.path == EVENTS:
        _admit_writer(options)
    elif request.path not in _OPEN_PATHS and not _is_writer(options):
        _admit_reader(options)


def _matches(offered: str | None, token: str | None) -> bool:
    return bool(offered and token and hmac.compare_digest(offered.encode(), token.encode()))


def _is_writer(options: ServiceOptions) -> bool:
    # A browser sends a password by itself, whichever page asks. It never does so with a bearer.
    scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
    return scheme.lower() == "bearer" and _matches(offered.strip(), options.http_write_token)


def _admit_writer(options: ServiceOptions) -> None:
    if not options.http_write_token:
        abort(403, "events over HTTP are off; start the service with STREAMUQ_HTTP_WRITE_TOKEN")
    origin = request.headers.get("Origin")
    if origin is not None and origin.partition("://")[2] != request.host:
        abort(403, "a web page from elsewhere cannot send events")
    if not _is_writer(options):
        abort(401, "send the service's HTTP write token as a bearer token")


def _admit_reader(options: ServiceOptions) -> None:
    if options.http_token:
        given = request.authorization
        if not _matches(given.token or given.password if given else None, options.http_token):
            abort(401, "send the service's HTTP token, as a bearer token or as the password")
    elif sockets.is_local(options.http):
        # A web page can point a name of its own at 127.0.0.1, and would then be allowed to read.
        host = urlsplit(f"//{request.host}").hostname or ""
        if not sockets.is_loopback(host):
            abort(403, "use localhost or 127.0.0.1 as the host, or set an HTTP token")
