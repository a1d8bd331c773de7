"""Alerts of one cause that come close together, and how they are cut into messages."""

import math
from dataclasses import dataclass, field

from streamuq.service.protocol.wire import Message

LONGEST_WAVE = 300.0


@dataclass
class _Wave:
    """The numbers of a wave's alerts, and when its first and its latest came."""

    began: float
    latest: float = -math.inf
    numbers: list[int] = field(default_factory=list)


class Waves:
    """Gathers alerts of one cause into waves.

    A wave ends once it has been quiet, or has lasted too long. Alerts go by their numbers.
    """

    def __init__(self, quiet: float) -> None:
        self._quiet = quiet
        self._open: dict[tuple[str, str | None], _Wave] = {}

    def add(self, number: int, alert: Message, now: float, tick_seconds: float) -> None:
        kind = alert["kind"]
        wave = self._open.setdefault(
            (kind, alert["detail"] if kind == "rule" else None), _Wave(now)
        )
        wave.numbers.append(number)
        # Silence is only found at ticks, so the time until the next one is no pause.
        by_tick = kind == "silence" and alert["state"] == "firing"
        wave.latest = max(wave.latest, now + tick_seconds * by_tick)

    def take_ended(self, now: float) -> list[list[int]]:
        ended = [cause for cause, wave in self._open.items() if now >= self._end_of(wave)]
        return [self._open.pop(cause).numbers for cause in ended]

    def _end_of(self, wave: _Wave) -> float:
        # The more have come, the likelier it is that more will, and the busier the service is.
        quiet = self._quiet * (1 + math.log10(len(wave.numbers)))
        return min(wave.latest + quiet, wave.began + max(LONGEST_WAVE, self._quiet))


def messages_of(wave: dict[int, Message]) -> list[list[int]]:
    """Cut a wave into as few messages as keep each stream's alerts in order.

    They are firing and resolved in turn.
    """
    groups: list[list[int]] = []
    places: dict[str, int] = {}
    first_state = next((alert["state"] for alert in wave.values()), None)
    for number, alert in wave.items():
        place = places.get(alert["stream"], 0)
        place += place % 2 != (alert["state"] != first_state)
        places[alert["stream"]] = place
        if place == len(groups):
            groups.append([])
        groups[place].append(number)
    messages = []
    for group in groups:
        # A summary names one alert of each stream, and would only hide a single stream's others.
        several = len({wave[number]["stream"] for number in group}) > 1
        messages += [group] if several else [[number] for number in group]
    return messages
