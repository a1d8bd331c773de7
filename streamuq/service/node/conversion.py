"""Giving a running core's streams other settings."""

from dataclasses import dataclass, field, replace
from typing import Self

from streamuq._checks import shown
from streamuq.engine.core import Core
from streamuq.engine.events import Message
from streamuq.engine.settings import Profile, Settings
from streamuq.engine.stream import Stream
from streamuq.errors import InputError


@dataclass
class Effects:
    """What a reload has done to the streams."""

    changed: int = 0
    discarded: dict[str, int] = field(default_factory=dict)  # pairs, by stream

    def __add__(self, other: Self) -> Self:
        return type(self)(self.changed + other.changed, self.discarded | other.discarded)


def changed_settings(core: Core, profile: Profile) -> dict[str, Settings]:
    """The new settings of the streams for which they differ."""
    changed, differ = {}, dict[tuple[int, int], bool]()
    for name, stream in core.streams.items():
        try:
            old, new = stream.settings, profile.of(name)
        except InputError as error:
            raise InputError(f"the patterns that match {shown(name)} clash: {error}") from None
        if (pair := (id(old), id(new))) not in differ:
            # That limit is the core's, and means nothing to a stream.
            differ[pair] = replace(old, max_streams=new.max_streams) != new
        if differ[pair]:
            changed[name] = new
    return changed


class Conversion:
    """The streams that a profile changes, as they would become. The core is not changed."""

    def __init__(self, core: Core, profile: Profile) -> None:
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


def _pairs(stream: Stream) -> int:
    return sum(len(track.learner.window) for track in stream.tracks.values())
