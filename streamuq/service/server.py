"""The service's loop: requests in, replies and publications out."""

import logging
import threading
import time

import zmq

from streamuq.engine.core import Answer, Core, Reply, completed
from streamuq.engine.events import refusal
from streamuq.engine.settings import Profile
from streamuq.engine.warm_up import warm_up
from streamuq.errors import InputError, ServiceError
from streamuq.service import sockets, wire
from streamuq.service.cadence import Cadence
from streamuq.service.outbox import Body, Outbox
from streamuq.service.publisher import Publisher

log = logging.getLogger("streamuq")
_REQUESTS_PER_TURN = 256


class Server:
    """Binds on construction. `run` serves until `stop` is called, from any thread."""

    def __init__(
        self, profile: Profile, ingest: str, publish: str, stats_interval: float = 5.0
    ) -> None:
        self._context: sockets.Context = zmq.Context()
        self._router = sockets.new_socket(self._context, zmq.ROUTER)
        self._router.sndhwm = 100_000
        try:
            self.ingest = sockets.bind(self._router, ingest)
            self._publisher = Publisher(sockets.new_socket(self._context, zmq.XPUB), publish)
        except ServiceError:
            self._context.destroy()
            raise
        self.publish = self._publisher.address
        warm_up()
        self._core = Core(profile)
        self._outbox = Outbox(self._router)
        self._cadence = Cadence(self._core, stats_interval)
        self._next_tick = 0.0
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        poller = zmq.Poller()
        poller.register(self._router, zmq.POLLIN)
        poller.register(self._publisher.socket, zmq.POLLIN)
        try:
            while not self._stopping.is_set():
                ready = dict(poller.poll(1 if self._outbox.busy or self._cadence.busy else 50))
                if self._publisher.socket in ready:
                    self._publisher.read_subscriptions()
                self._serve_requests()
                self._outbox.flush()
                self._tick()
                for key in self._cadence.due():
                    self._announce(self._core.published_stats(*key))
        finally:
            self._outbox.close()
            self._cadence.close()
            self._context.destroy(linger=500)

    def _tick(self) -> None:
        if time.monotonic() >= self._next_tick:
            self._next_tick, now = time.monotonic() + 1, time.time()
            for name in self._core.overdue(now):
                for message in self._core.tick(name, now):
                    self._announce(message)

    def _serve_requests(self) -> None:
        for _ in range(_REQUESTS_PER_TURN):
            frames = sockets.receive(self._router)
            if frames is None:
                return
            self._outbox.put(frames[:-1], self._respond(frames[-1]))

    def _respond(self, frame: bytes) -> Body:
        try:
            request = wire.decode_request(frame)
        except InputError as error:
            return wire.encode(refusal(error))
        batch = isinstance(request, list)
        now = time.time()
        replies: list[Reply] = []
        for event in request if batch else [request]:
            reply, news = self._answer(event, now)
            replies.append(reply)
            for message in news:
                self._announce(message)

        def body() -> bytes:
            messages = [completed(reply) for reply in replies]
            return wire.encode(messages if batch else messages[0])

        return body if any(map(callable, replies)) else body()

    def _answer(self, event: object, now: float) -> Answer:
        if isinstance(event, dict) and event.get("type") == "subscription":
            return Answer(self._publisher.status(event), [])
        try:
            return self._core.process(event, now)
        except Exception as error:
            log.exception("an event could not be handled")
            return Answer(refusal(InputError(f"internal error: {error!r}", "internal"), event), [])

    def _announce(self, message: wire.Message) -> None:
        topic = wire.topic(message["type"], message["stream"])
        self._publisher.publish(topic, wire.encode(message))
