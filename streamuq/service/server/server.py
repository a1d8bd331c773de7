"""The service's loop: requests in, replies and publications out."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import zmq

from streamuq.errors import InputError
from streamuq.service.config import Config
from streamuq.service.node.node import Request
from streamuq.service.protocol import keys, sockets, wire
from streamuq.service.server.authenticator import Authenticator, key_of
from streamuq.service.server.backend import IDLE, SOON, Backend, LocalBackend
from streamuq.service.server.backlog import Job
from streamuq.service.server.outbox import Outbox
from streamuq.service.server.publisher import Publisher
from streamuq.service.server.reloader import Reloader
from streamuq.service.server.replies import Refusals
from streamuq.service.server.request_checker import RequestChecker
from streamuq.service.server.subscriber_keys import SubscriberKeys
from streamuq.service.web.summaries import WindowSummaries
from streamuq.store.location import OFF

log = logging.getLogger("streamuq")
# One turn reads requests from a socket until they hold this many events.
_GROUP = 1000
_IN_PROCESS = "inproc://streamuq-requests"


class Server:
    """The service: its sockets, and the loop that serves them.

    It binds and recovers on construction. `run` serves until `stop` is called, from any thread.
    """

    def __init__(self, config: Config, backend: Callable[[Config], Backend] = LocalBackend) -> None:
        config.service.check_exposure()
        self._config = config
        self._stopping, self._ready = threading.Event(), threading.Event()
        self._summaries = WindowSummaries()
        self._complained_at = -60.0
        # The HTTP threads have no key. They put this frame in front of a request that may write.
        self._write_secret = secrets.token_bytes(32)
        with ExitStack() as stack:
            self._open_sockets(stack)
            self.http = self._open_http(stack)
            self._backend = backend(config)
            stack.callback(self._backend.close)
            self._reloader = Reloader(config, self._backend, self._reload_keys)
            stack.callback(self._reloader.close)
            self._resources = stack.pop_all()
        # Callers announce readiness before `run`, and a question asked meanwhile waits for it.
        self._ready.set()

    def stop(self) -> None:
        self._stopping.set()

    def reload(self, read: Callable[[], Config]) -> None:
        """Soon go on with what `read` returns. A signal handler may call this."""
        self._reloader.request(read)

    def run(self) -> None:
        with self._resources:
            while not self._stopping.is_set():
                pause = min(self._backend.next_turn, SOON if self._outbox.busy else IDLE)
                self._turn(dict(self._poller.poll(pause)))
            self._ready.clear()

    def _open_sockets(self, stack: ExitStack) -> None:
        service, upstream = self._config.service, self._config.upstream
        self._context: sockets.Context = zmq.Context()
        stack.callback(self._context.destroy, 500)
        self._router = sockets.new_socket(self._context, zmq.ROUTER)
        publishing = sockets.new_socket(self._context, zmq.XPUB)
        # Beyond this ZeroMQ drops the connection without a word; below it, the peer is told.
        self._router.maxmsgsize = 2 * wire.MAX_FRAME
        self._outbox = Outbox(self._router)
        stack.callback(self._outbox.flush)
        self._poller = zmq.Poller()
        self._authenticator = (
            Authenticator(self._context, Path(service.keys)) if service.keys else None
        )
        if self._authenticator:
            self._authenticator.protect(self._router)
            self._authenticator.protect(publishing)
            self._poller.register(self._authenticator.socket, zmq.POLLIN)
        self.ingest = sockets.bind(self._router, service.ingest)
        self._router.bind(_IN_PROCESS)
        self._subscribers = SubscriberKeys(self._authenticator) if self._authenticator else None
        self._publisher = Publisher(publishing, service.publish, self._subscribers)
        self.publish = self._publisher.address
        self._checker = RequestChecker(self._outbox, self._publisher, self._summaries)
        self._upstream = sockets.new_socket(self._context, zmq.SUB)
        if upstream.address:
            self._upstream.maxmsgsize, self._upstream.rcvhwm = 2 * wire.MAX_FRAME, 100_000
            for topic in upstream.topics:
                self._upstream.subscribe(topic)
            sockets.connect(self._upstream, upstream.address)
        for socket in (self._router, publishing, self._upstream):
            self._poller.register(socket, zmq.POLLIN)

    def _open_http(self, stack: ExitStack) -> str | None:
        if self._config.service.http == OFF:
            return None
        from streamuq.service.web.http import WebServer
        from streamuq.service.web.in_process import InProcessClient

        client = InProcessClient(
            self._context,
            _IN_PROCESS,
            self._write_secret,
            self._ready,
            self._summaries,
            self.ingest,
        )
        web = WebServer(self._config.service, client)
        stack.callback(web.close)
        return web.url

    def _reload_keys(self) -> bool:
        if not (self._authenticator and self._subscribers):
            return True
        same_server_key = self._authenticator.reload()
        self._subscribers.disconnect_revoked()
        return same_server_key

    def _turn(self, ready: dict[sockets.Socket, int]) -> None:
        if report := self._reloader.turn():
            self._checker.last_reload = report
        if self._authenticator and self._authenticator.socket in ready:
            self._authenticator.answer()
        if self._publisher.socket in ready:
            self._publisher.read_subscriptions()
        if self._backend.saturated:
            time.sleep(0.001)
            ready = {}
        if self._router in ready:
            self._gather(self._router, self._from_client)
        if self._upstream in ready:
            self._gather(self._upstream, self._from_upstream)
        for topic, body in self._backend.turn(self._publisher.topics):
            if topic == wire.SUMMARIES:
                for stats in wire.decode(body):
                    self._summaries.observe(stats)
                continue
            self._publisher.publish(topic, body)
            if topic.startswith((b"stats/", b"alert/")):
                self._summaries.observe(wire.decode(body))
        self._outbox.flush()

    def _gather(self, socket: sockets.Socket, take: Callable[[], Job | None]) -> None:
        """Submit a socket's waiting requests, until there is a group or the backend is full."""
        events = 0
        while events < _GROUP and not self._backend.saturated:
            job = take()
            events += len(job.request.events) if job else 1
            if job:
                self._backend.submit(job)
            if not int(socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
                break

    def _from_client(self) -> Job | None:
        if not self._authenticator:
            frames = sockets.receive(self._router)
            return self._checker.take(frames, keys.WRITER) if frames else None
        try:
            parts = self._router.recv_multipart(zmq.DONTWAIT, copy=False)
        except zmq.Again:
            return None
        frames = [part.bytes for part in parts]
        own = secrets.compare_digest(frames[1][:33], self._write_secret)
        role = keys.WRITER if own else self._authenticator.role(key_of(parts[-1]))
        return self._checker.take(frames, role)

    def _from_upstream(self) -> Job | None:
        frames = sockets.receive(self._upstream)
        try:
            events = self._config.upstream.events(frames, self._upstream_refused) if frames else []
        except InputError as error:
            self._upstream_refused(str(error))
            return None
        if not (frames and events):
            return None
        return Job(Request(events), Refusals(self._upstream_refused), size=len(frames[-1]))

    def _upstream_refused(self, cause: str) -> None:
        """Count a refused upstream event, whose reply nobody gets, and log one now and then."""
        self._checker.turned_away["upstream"] += 1
        if time.monotonic() > self._complained_at + 10:
            self._complained_at = time.monotonic()
            log.warning("an upstream event was refused", extra={"details": {"cause": cause}})
