"""Giving a running core's streams other settings."""

from dataclasses import dataclass, field
from typing import Self

from streamuq._checks import shown
from streamuq.engine.core import Core
from streamuq.engine.events import Message
from streamuq.engine.settings import Profile, Settings
from streamuq.engine.stream import Stream
from streamuq.errors import InputError
from streamuq.store.cards import Card, is_outdated
from streamuq.store.journal import Journal


@dataclass
class Effects:
    """What a reload has done to the streams."""

    changed: int = 0
    discarded: dict[str, int] = field(default_factory=dict)  # pairs, by stream

    def __add__(self, other: Self) -> Self:
        return type(self)(self.changed + other.changed, self.discarded | other.discarded)


def _settings_of(name: str, profile: Profile) -> Settings:
    try:
        return profile.of(name)
    except InputError as error:
        raise InputError(f"the patterns that match {shown(name)} clash: {error}") from None


def changed_settings(core: Core, profile: Profile) -> dict[str, Settings]:
    """The new settings of the streams in memory for which they differ."""
    return {
        name: new
        for name, stream in core.streams.items()
        if (new := _settings_of(name, profile)).fingerprint != stream.settings.fingerprint
    }


def outdated_idle(journal: Journal, profile: Profile) -> list[str]:
    """The idle streams that were stored under other settings than these."""
    return [
        name
        for name, card in journal.idle.cards.items()
        if is_outdated(card, _settings_of(name, profile))
    ]


class Conversion:
    """The streams that a profile changes, as they would become. The core is not changed.

    Idle streams are only counted. They are converted when they are loaded.
    """

    def __init__(self, core: Core, journal: Journal, profile: Profile) -> None:
        self.streams: dict[str, Stream] = {}
        self.withdrawn: list[Message] = []
        self.effects = Effects()
        for name, settings in changed_settings(core, profile).items():
            old, new = core.streams[name], Stream(name, settings)
            new.restore(old.state())
            new.alerting.withdraw(False, self.withdrawn)
            self.streams[name] = new
            self.effects.changed += 1
            if (lost := _pairs(old) - _pairs(new)) > 0:
                self.effects.discarded[name] = lost
        self.outdated = outdated_idle(journal, profile)
        self.effects.changed += len(self.outdated)
        for name in self.outdated:
            room = profile.of(name).window
            if room < core.profile.of(name).window:
                windows = Card.decoded(journal.idle.cards[name]).windows
                if lost := sum(max(window.n - room, 0) for window in windows):
                    self.effects.discarded[name] = lost


def _pairs(stream: Stream) -> int:
    return sum(len(track.learner.window) for track in stream.tracks.values())
