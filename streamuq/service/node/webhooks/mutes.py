"""Streams whose alerts are kept from the webhooks for a time."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from streamuq._checks import shown, text
from streamuq._durations import duration
from streamuq.engine.events import required
from streamuq.errors import InputError
from streamuq.service.node.webhooks.selection import checked_kinds, matches
from streamuq.service.protocol.wire import Message

NOTE = "mutes"
MOST_MUTES = 1000
_LONGEST_DAYS = 366


class Mute(NamedTuple):
    """Keeps some kinds of alert, of the streams that match, from the webhooks `until` a time."""

    pattern: str
    kinds: list[str] | None
    until: float
    reason: str

    @classmethod
    def requested(cls, request: Message, now: float) -> Self:
        pattern = text("pattern", required(request, "pattern"))
        seconds = duration("a mute's duration", required(request, "for"))
        if seconds > _LONGEST_DAYS * 86_400:
            raise InputError(
                f"a mute lasts at most {_LONGEST_DAYS} days, got {shown(request['for'])}; "
                "to be rid of alerts for good, turn them off in the settings"
            )
        kinds = checked_kinds("kinds", request.get("kinds"))
        return cls(pattern, kinds, now + seconds, text("reason", required(request, "reason")))

    def covers(self, alert: Message) -> bool:
        of_kind = self.kinds is None or alert["kind"] in self.kinds
        return of_kind and matches(self.pattern, alert["stream"])


def united(lists: Iterable[Iterable[Message]]) -> list[Message]:
    """The shards' mutes, each listed once.

    Every shard has its own copy of a mute, and they end a moment apart.
    """
    by_subject = {(mute["pattern"], str(mute["kinds"])): mute for each in lists for mute in each}
    return list(by_subject.values())


def changed(mutes: list[Mute], request: Message, now: float) -> tuple[list[Mute], Message]:
    """The mutes after a `mute` or an `unmute`, and the fields of its `ack`."""
    if request["type"] == "unmute":
        pattern = text("pattern", required(request, "pattern"))
        left = [mute for mute in mutes if mute.pattern != pattern]
        return left, {"status": "unmuted" if left != mutes else "unknown", "pattern": pattern}
    new = Mute.requested(request, now)
    left = [mute for mute in mutes if (mute.pattern, mute.kinds) != (new.pattern, new.kinds)]
    if len(left) >= MOST_MUTES:
        raise InputError(f"there are already {MOST_MUTES:,} mutes; use wider patterns", "limit")
    return [*left, new], {"status": "muted", **new._asdict()}
