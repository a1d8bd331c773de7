"""The read-only HTTP side: health, readiness, statistics, metrics and the dashboard."""

import contextlib
import hmac
import threading
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import waitress
import zmq
from flask import Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException

from streamuq.errors import InputError, ServiceError
from streamuq.service.config import ServiceOptions
from streamuq.service.protocol import sockets, wire
from streamuq.service.protocol.wire import Message
from streamuq.service.web import metrics
from streamuq.service.web.summaries import WindowSummaries

_OPEN_PATHS = ("/healthz", "/readyz")
_STATUS_OF = {"unknown_stream": 404, "unknown_horizon": 404, "unavailable": 503, "set_aside": 409}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@dataclass
class InProcessClient:
    """How HTTP threads reach the service: as any client does, but in process."""

    context: sockets.Context
    address: str
    ready: threading.Event
    summaries: WindowSummaries

    def require_ready(self) -> None:
        if not self.ready.is_set():
            abort(503, "the service is starting or stopping")

    def ask(self, question: Message) -> Message:
        self.require_ready()
        with sockets.new_socket(self.context, zmq.DEALER) as socket:
            socket.connect(self.address)
            socket.send(wire.encode(question))
            if not socket.poll(10_000):
                abort(503, "the service did not answer within 10 s")
            reply: Message = wire.decode(socket.recv())
        if reply["type"] == "error":
            abort(_STATUS_OF.get(reply["code"], 400), reply["message"])
        return reply


def window_in_query() -> Message:
    horizon: Any = request.args.get("horizon") or None
    with contextlib.suppress(TypeError, ValueError):
        horizon = float(horizon)
    return {"stream": request.args.get("stream"), "horizon": horizon}


def _admit(options: ServiceOptions) -> None:
    if request.path in _OPEN_PATHS:
        return
    if options.http_token:
        given = request.authorization
        offered = (given.token or given.password or "") if given else ""
        if not hmac.compare_digest(offered.encode(), options.http_token.encode()):
            abort(401, "send the service's HTTP token, as a bearer token or as the password")
    elif sockets.is_local(options.http):
        # A web page can point a name of its own at 127.0.0.1, and would then be allowed to read.
        host = urlsplit(f"//{request.host}").hostname or ""
        if not sockets.is_loopback(host):
            abort(403, "use localhost or 127.0.0.1 as the host, or set an HTTP token")


def application(options: ServiceOptions, service: InProcessClient) -> Flask:
    app = Flask(__name__, static_folder="dashboard", static_url_path="/static")
    app.before_request(lambda: _admit(options))

    @app.after_request
    def secure(response: Response) -> Response:
        response.headers.update(_HEADERS)
        # Some systems know .js as plain text, which a browser will not run as a module.
        if request.path.endswith(".js") and response.status_code == 200:
            response.mimetype = "text/javascript"
        if response.status_code == 401:
            response.headers["WWW-Authenticate"] = 'Basic realm="streamuq"'
        return response

    @app.errorhandler(HTTPException)
    def explain(error: HTTPException) -> tuple[Response, int]:
        return jsonify(error=error.description), error.code or 500

    @app.errorhandler(InputError)
    def refuse(error: InputError) -> tuple[Response, int]:
        return jsonify(error=str(error)), 400

    @app.get("/healthz")
    def health() -> Response:
        return jsonify(status="alive")

    @app.get("/readyz")
    def readiness() -> Response:
        if service.ask({"type": "status"})["storage_error"]:
            abort(503, "events cannot be stored")
        return jsonify(status="ready")

    @app.get("/metrics")
    def prometheus() -> Response:
        status = service.ask({"type": "status"})
        body = metrics.exposition(status, service.summaries.rows(), options.metric_streams)
        return Response(body, content_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/api/status")
    def status() -> Response:
        return jsonify(service.ask({"type": "status"}))

    @app.get("/api/streams")
    def streams() -> Response:
        service.require_ready()
        query = request.args
        offset, limit = (
            max(query.get(name, default, int), 0)
            for name, default in (("offset", 0), ("limit", 10**9))
        )
        order = query.get("sort", "stream"), query.get("descending") == "1"
        return jsonify(service.summaries.page(query.get("search", ""), *order, offset, limit))

    @app.get("/api/view")
    def view() -> Response:
        return jsonify(service.ask({"type": "view", **window_in_query()}))

    @app.get("/")
    def dashboard() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/stats")
    def stats() -> Response:
        return jsonify(service.ask({"type": "stats", **window_in_query()}))

    return app


class WebServer:
    """Serves on threads of its own from construction until `close`."""

    def __init__(self, options: ServiceOptions, service: InProcessClient) -> None:
        host, _, port = options.http.rpartition(":")
        if not host or not (port == "*" or (port.isdecimal() and int(port) < 65536)):
            raise InputError(f"--http must be HOST:PORT or off, got {options.http!r}")
        host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)
        self._channels: dict[int, Any] = {}
        try:
            self._server: Any = waitress.create_server(
                application(options, service),
                self._channels,
                listen=f"{host}:{port.replace('*', '0')}",
                threads=3,
                ident="streamuq",
                max_request_body_size=1024,
                max_request_header_size=16_384,
                asyncore_use_poll=True,
            )
        except (OSError, ValueError) as error:
            raise ServiceError(
                f"cannot serve HTTP at {options.http} ({error}); choose another --http, or off"
            ) from None
        self.url = f"http://{host}:{self._server.effective_port}"
        self._thread = threading.Thread(target=self._server.run, name="streamuq-http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        def close_all() -> None:
            for channel in list(self._channels.values()):
                channel.close()

        self._server.task_dispatcher.shutdown(timeout=11)
        # On the server's own thread, whose loop ends when it has no channel left.
        self._server.trigger.pull_trigger(close_all)
        self._thread.join(2)
