"""The HTTP side: health, readiness, statistics, metrics, events and the dashboard."""

import contextlib
import re
import threading
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, jsonify, request, send_file
from werkzeug.exceptions import BadRequest, HTTPException, NotFound

from streamuq.errors import InputError, ServiceError
from streamuq.service.client.commands import connection_flags
from streamuq.service.client.health import Mutes, lacks_skill
from streamuq.service.config import ServiceOptions
from streamuq.service.protocol import json_text, sockets, wire
from streamuq.service.protocol.wire import Message
from streamuq.service.web import access, events, metrics, segments
from streamuq.service.web.connections import HEALTH, AdmittingServer
from streamuq.service.web.in_process import InProcessClient
from streamuq.service.web.summaries import health_of

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def _number_or_text(name: str) -> float | str | None:
    if given := request.args.get(name):
        with contextlib.suppress(ValueError):
            return float(given)
    return given or None


def _window_in_query() -> Message:
    """The stream and the horizon that the query names.

    A horizon that reads as a number is one, unless `text=1` says otherwise.
    """
    query = request.args
    horizon = query.get("horizon") if query.get("text") == "1" else _number_or_text("horizon")
    return {"stream": query.get("stream"), "horizon": horizon if horizon != "" else None}


def _about_window(service: InProcessClient, question: Message) -> Message:
    """Ask about the query's window. If its horizon is unknown as a number, try it as text."""
    window = _window_in_query()
    try:
        return service.ask(question | window)
    except (BadRequest, NotFound):
        if isinstance(window["horizon"], float):
            with contextlib.suppress(BadRequest, NotFound):
                return service.ask(question | window | {"horizon": request.args["horizon"]})
        raise


def _connection(options: ServiceOptions, ingest: str) -> Message:
    """What a command needs to reach this service from where the page is read."""
    host, _, port = ingest.removeprefix("tcp://").rpartition(":")
    if host in ("0.0.0.0", "[::]", "*") and (asked := urlsplit(f"//{request.host}").hostname):
        ingest = f"tcp://[{asked}]:{port}" if ":" in asked else f"tcp://{asked}:{port}"
    return {"flags": connection_flags(ingest), "needs_key": bool(options.keys)}


def application(options: ServiceOptions, service: InProcessClient) -> Flask:
    """The Flask application with the dashboard, the HTTP API and the metrics."""
    app = Flask(__name__, static_folder="dashboard", static_url_path="/static")
    app.before_request(lambda: access.admit(options))

    @app.after_request
    def secure(response: Response) -> Response:
        response.headers.update(_HEADERS)
        # Some systems know .js as plain text, which a browser will not run as a module.
        if request.path.endswith(".js") and response.status_code == 200:
            response.mimetype = "text/javascript"
        if response.status_code == 401:
            scheme = "Bearer" if request.path == access.EVENTS else "Basic"
            response.headers["WWW-Authenticate"] = f'{scheme} realm="streamuq"'
        return response

    @app.errorhandler(HTTPException)
    def explain(error: HTTPException) -> tuple[Response, int]:
        return jsonify(error=error.description), error.code or 500

    @app.errorhandler(InputError)
    def refuse(error: InputError) -> tuple[Response, int]:
        return jsonify(error=str(error)), 400

    @app.get(HEALTH)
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
        rows = service.summaries.measured(options.metric_streams)
        body = metrics.exposition(status, rows, len(service.summaries))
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
        # Only on request: without it this route answers however busy the service is.
        status = service.ask({"type": "status"}) if query.get("status") == "1" else {}
        mutes, search = Mutes(status.get("mutes")), query.get("search", "")
        page = service.summaries.page(search, *order, offset, limit, query.get("kind"), mutes)
        if status:
            page |= {"mutes": mutes.listed, "storage_error": status["storage_error"]}
            page["loading"] = bool(status["loading"])
            page["connection"] = _connection(options, service.ingest)
        return jsonify(page)

    @app.get("/api/view")
    def view() -> Response:
        shown = _about_window(service, {"type": "view"})
        status = service.ask({"type": "status"})
        mutes, stream, stats = Mutes(status.get("mutes")), shown["stream"], shown["stats"]
        notes = {
            "health": health_of(stream, (alert["kind"] for alert in stats["alerts"]), mutes),
            "lacks_skill": lacks_skill(stats),
            "segments": segments.judged(stats),
            "mutes": mutes.of(stream),
            "storage_error": status["storage_error"],
            "connection": _connection(options, service.ingest),
        }
        return jsonify(shown | notes)

    @app.get("/")
    def dashboard() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/stats")
    def stats() -> Response:
        return jsonify(_about_window(service, {"type": "stats"}))

    @app.get("/api/preview")
    def preview() -> Response:
        given = {name: _number_or_text(name) for name in ("value", "time") if name in request.args}
        return jsonify(service.ask({"type": "preview", **_window_in_query(), **given}))

    @app.post("/api/preview")
    def preview_from_body() -> Response:
        if not isinstance(fields := json_text.parsed(request.get_data()), dict):
            abort(400, "the body must be a JSON object")
        return jsonify(service.ask(fields | {"type": "preview"}))

    @app.get("/api/prediction")
    def prediction() -> Response:
        question, id = {"type": "prediction"}, request.args.get("id")
        # A query cannot tell the number 17 from the text.
        if id and re.fullmatch("0|-?[1-9][0-9]{0,19}", id) and -(2**63) <= int(id) < 2**64:
            with contextlib.suppress(NotFound):
                return jsonify(_about_window(service, question | {"id": int(id)}))
        return jsonify(_about_window(service, question | {"id": id}))

    @app.post(access.EVENTS)
    def post_events() -> Response:
        return events.answer(request.get_data(), service)

    @app.get("/api/openapi.json")
    def description() -> Response:
        return send_file(Path(__file__).with_name("openapi.json"))

    return app


class WebServer:
    """The HTTP server. It serves on threads of its own from construction until `close`."""

    def __init__(self, options: ServiceOptions, service: InProcessClient) -> None:
        host, port = sockets.host_and_port("--http", options.http)
        host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)
        # So that the first scrape finds segments too.
        service.summaries.measured(options.metric_streams)
        self._channels: dict[int, Any] = {}
        try:
            self._server = AdmittingServer(
                application(options, service),
                self._channels,
                listen=f"{host}:{port}",
                ident="streamuq",
                max_request_body_size=wire.MAX_FRAME + 1,
                max_request_header_size=16_384,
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

        self._server.finish_requests(11)
        # On the server's own thread, whose loop ends when it has no channel left.
        self._server.trigger.pull_trigger(close_all)
        self._thread.join(2)
