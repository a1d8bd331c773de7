"""Requests that wait for a node. Peers take turns, and a long batch is served in slices."""

import heapq
import itertools
import secrets
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from streamuq.service.node.encoding import Body
from streamuq.service.node.node import Request, finished
from streamuq.service.node.receipts import client_of
from streamuq.service.protocol import wire
from streamuq.service.server.replies import Replies

# Past these, further requests are left in their sockets.
_MOST_EVENTS, _MOST_BYTES = 100_000, 64 * 2**20
_LEAST_OFFERED, _MOST_OFFERED = 16, 1000
_MOST_COSTLY = 256


class Job(NamedTuple):
    """A request that waits to be answered, and where its replies go."""

    request: Request
    replies: Replies
    peer: bytes = b""  # the jobs of one peer are applied in order
    size: int = 0  # of its frame


@dataclass(eq=False)
class _Part:
    """The events of one job that go to this node."""

    job: Job
    places: Sequence[int]
    label: bytes | None
    done: int = 0
    writable: bool = True
    slot: int | None = None  # of the label that it was given, for want of its own


class Backlog:
    """The requests that wait for one node.

    Call `offer`, have a node answer the slices, and hand its answers to `settle`. With `labelling`,
    every request gets a label, so that an offer can safely be made again.
    """

    def __init__(self, labelling: bool = False) -> None:
        self.events = self._bytes = 0
        self._peers: dict[bytes, deque[_Part]] = {}
        # A client that reconnects is a new peer, and must not overtake its earlier request.
        self._clients: dict[bytes, deque[_Part]] = {}
        self._offered: list[_Part] = []
        self._allowance, self._offered_events = _MOST_OFFERED, 0
        self._worker = ThreadPoolExecutor(1, "streamuq-replies")
        self._costly: deque[tuple[Job, int, Future[bytes]]] = deque()
        self._name = secrets.token_bytes(12) if labelling else None
        self._numbers, self._slots, self._free_slots = itertools.count(1), 0, list[int]()

    @property
    def busy(self) -> bool:
        return bool(self._peers or self._costly)

    @property
    def saturated(self) -> bool:
        return self.events > _MOST_EVENTS or self._bytes > _MOST_BYTES

    def put(self, job: Job, places: Sequence[int]) -> None:
        part = _Part(job, places, job.request.label)
        self._peers.setdefault(job.peer, deque()).append(part)
        if part.label:
            self._clients.setdefault(client_of(part.label), deque()).append(part)
        self.events, self._bytes = self.events + len(places), self._bytes + job.size

    def offer(self) -> list[Request]:
        """The next slices, from the peers that have waited longest."""
        while self._costly and (self._costly[0][2].done() or len(self._costly) > _MOST_COSTLY):
            job, place, future = self._costly.popleft()
            job.replies.put(place, future.result())
        resting = {job.peer for job, _, _ in self._costly}
        requests, room, self._offered = [], self._allowance, []
        for peer, parts in list(self._peers.items()):
            while parts and not parts[0].job.replies.begin():
                self._remove(parts[0])
            for part in () if peer in resting else parts:
                if not room or not self._is_ready(part):
                    break
                requests.append(self._slice(part, room))
                self._offered.append(part)
                room -= len(requests[-1].events)
        self._offered_events = self._allowance - room
        return requests

    def settle(self, answers: Sequence[Sequence[Body]]) -> None:
        for part, replies in zip(self._offered, answers, strict=False):
            job = part.job
            for place, body in zip(part.places[part.done :], replies, strict=False):
                if isinstance(body, bytes):
                    part.writable &= not body.startswith(wire.STORAGE_ERROR_START, 1)
                    job.replies.put(place, body)
                else:
                    self._costly.append((job, place, self._worker.submit(finished, body)))
            part.done += len(replies)
            self.events -= len(replies)
            self._peers[job.peer] = self._peers.pop(job.peer)
            if part.done == len(part.places):
                self._remove(part)
        # Offering much more than a turn can answer would only copy events to a shard and back.
        answered = sum(map(len, answers))
        cut_short = answered < self._offered_events
        wanted = 2 * (answered if cut_short else self._allowance)
        self._allowance = min(max(wanted, _LEAST_OFFERED), _MOST_OFFERED)
        self._offered = []

    def close(self) -> None:
        self._worker.shutdown(cancel_futures=True)

    def _is_ready(self, part: _Part) -> bool:
        label, replies = part.job.request.label, part.job.replies
        first = not label or self._clients[client_of(label)][0] is part
        return first and replies.begin() and replies.has_room(part.places[part.done])

    def _slice(self, part: _Part, most: int) -> Request:
        """A part's next events as a request, with a label if the backlog gives those."""
        if self._name and not part.label:
            if not self._free_slots:
                self._free_slots.append(self._slots)
                self._slots += 1
            part.slot = heapq.heappop(self._free_slots)
            part.label = self._name + part.slot.to_bytes(4) + next(self._numbers).to_bytes(8)
        events = [part.job.request.events[k] for k in part.places[part.done : part.done + most]]
        return Request(events, part.label, part.done, len(part.places), part.writable)

    def _remove(self, part: _Part) -> None:
        label = part.job.request.label
        _leave(self._peers, part.job.peer, part)
        if label:
            _leave(self._clients, client_of(label), part)
        if part.slot is not None:
            heapq.heappush(self._free_slots, part.slot)
        self.events -= len(part.places) - part.done
        self._bytes -= part.job.size


def _leave(queues: dict[bytes, deque[_Part]], key: bytes, part: _Part) -> None:
    queues[key].remove(part)
    if not queues[key]:
        del queues[key]
