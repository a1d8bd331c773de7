"""The alerts that one webhook has yet to hear of."""

import math
from collections import OrderedDict, deque
from collections.abc import Sequence
from itertools import islice

from streamuq.service.node.webhooks.mutes import Mute
from streamuq.service.node.webhooks.selection import Key, key_of
from streamuq.service.node.webhooks.waves import Waves, messages_of
from streamuq.service.protocol.wire import Message

MOST_QUEUED = 10_000


class AlertQueue:
    """One webhook's unsent alerts.

    It has no lock and reads no clock. With `quiet`, alerts leave it in groups. A muted alert is
    withheld until its mute ends. If it resolves first, neither message is sent.
    """

    def __init__(self, quiet: float | None = None) -> None:
        self.dropped = 0
        self.withheld: dict[Key, Message] = {}
        self._waiting: OrderedDict[int, Message] = OrderedDict()
        self._numbered = 0
        self._current: list[Message] = []  # of the message that is being posted, or retried
        self._mutes: Sequence[Mute] = ()
        self._waves = None if quiet is None else Waves(quiet)
        self._groups: deque[list[int]] = deque()

    def __len__(self) -> int:
        return len(self._current) + len(self._waiting)

    def alerts(self) -> list[Message]:
        """All that it holds.

        Putting these into a new queue with the same mutes withholds the same ones.
        """
        return [*self._current, *self._waiting.values(), *self.withheld.values()]

    def is_muted(self, alert: Message) -> bool:
        return alert["state"] == "firing" and any(mute.covers(alert) for mute in self._mutes)

    def put(self, alert: Message, now: float, tick_seconds: float = 0.0) -> None:
        if self.is_muted(alert):
            self.withheld[key_of(alert)] = alert
            return
        if self.withheld.pop(key_of(alert), None) and alert["state"] == "resolved":
            return
        if len(self._waiting) >= MOST_QUEUED:
            self._waiting.popitem(last=False)
            self.dropped += 1
        self._numbered += 1
        self._waiting[self._numbered] = alert
        if self._waves:
            self._waves.add(self._numbered, alert, now, tick_seconds)

    def set_mutes(self, mutes: Sequence[Mute], now: float) -> None:
        """Replace the mutes, also for the alerts that wait."""
        self._mutes, earlier, self.withheld = mutes, self.withheld, {}
        for number, alert in list(self._waiting.items()):
            if self.is_muted(alert):
                self.withheld[key_of(alert)] = self._waiting.pop(number)
            elif self.withheld.pop(key_of(alert), None):
                del self._waiting[number]
        for alert in earlier.values():
            self.put(alert, now)

    def end_waves(self, now: float = math.inf) -> bool:
        """Turn the waves that have ended into groups to send, and return whether there were any."""
        ended = self._waves.take_ended(now) if self._waves else []
        for numbers in ended:
            wave = {n: self._waiting[n] for n in numbers if n in self._waiting}
            self._groups += messages_of(wave)
        while self._groups and not any(n in self._waiting for n in self._groups[0]):
            self._groups.popleft()
        return bool(ended)

    def next_message(self, most: int) -> list[Message]:
        """The same alerts until `finish`: a group, or else up to `most`. It may be none."""
        while self._groups and not self._current:
            numbers = self._groups.popleft()
            self._current = [self._waiting.pop(n) for n in numbers if n in self._waiting]
        if not (self._waves or self._current):
            # An alert's start and its end never share a batch, whose order a receiver may ignore.
            batch: dict[Key, Message] = {}
            for number, alert in list(islice(self._waiting.items(), most)):
                if key_of(alert) in batch:
                    break
                batch[key_of(alert)] = self._waiting.pop(number)
            self._current = list(batch.values())
        return self._current

    def finish(self, count: int) -> None:
        """Drop the message's first alerts, which were delivered or given up."""
        self._current = self._current[count:]

    def oldest(self, most: int) -> list[tuple[int, Message]]:
        return list(islice(self._waiting.items(), most))

    def remove_until(self, number: int) -> bool:
        """Drop the waiting alerts up to this number, and return whether there were any."""
        before = len(self._waiting)
        while self._waiting and next(iter(self._waiting)) <= number:
            self._waiting.popitem(last=False)
        return len(self._waiting) < before
