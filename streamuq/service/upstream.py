"""Events from an existing PUB socket, whose producer cannot be changed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamuq._checks import one_of, shown
from streamuq.errors import InputError
from streamuq.service.protocol import wire

FIELDS = ("type", "stream", "id", "value", "forecast", "outcome", "horizon", "time")
_TYPES = ("forecast", "outcome", "pair")
_TOPIC = "@topic"


@dataclass
class Upstream:
    """A PUB socket to subscribe to, and how its messages become events.

    docs/guides/operations.md describes the fields.
    """

    address: str | None = None
    topics: tuple[str, ...] = ("",)
    fields: Mapping[str, str] = field(default_factory=dict)
    defaults: Mapping[str, Any] = field(default_factory=dict)
    types: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("fields", "defaults", "types"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"upstream.{name} must be a table")
        for name in (*self.fields, *self.defaults):
            one_of("event field", name, FIELDS)
        # TOML has dates, and the journal does not.
        self.defaults = wire.decode(wire.encode(dict(self.defaults)))
        for kind in self.types.values():
            one_of("event type", kind, _TYPES)
        listed = isinstance(self.topics, list | tuple)
        if not listed or not all(isinstance(v, str) for v in (*self.topics, *self.fields.values())):
            raise InputError("upstream.topics must be a list of text, and upstream.fields text")

    def events(self, frames: list[bytes]) -> list[Any]:
        topic, payload = frames[0] if len(frames) > 1 else b"", frames[-1]
        if len(frames) == 1 and b" " in payload and payload[:1].isalnum():
            topic, _, payload = payload.partition(b" ")
        if payload.lstrip()[:1] in (b"{", b"["):
            try:
                payload = wire.encode(json.loads(payload))
            except (ValueError, RecursionError) as error:
                raise InputError(f"the message is not valid JSON: {error}") from None
        decoded = wire.decode_request(payload)
        name = topic.rstrip(b"\0").decode(errors="replace")
        return [
            self._mapped(one, name) for one in (decoded if isinstance(decoded, list) else [decoded])
        ]

    def _mapped(self, message: Any, topic: str) -> dict[str, Any]:
        if not isinstance(message, dict):
            raise InputError(f"the message must be a map, got {shown(message)}")
        event = dict(self.defaults)
        for name in FIELDS:
            source = self.fields.get(name, name)
            value = topic if source == _TOPIC else field_at(message, source)
            if value is not None:
                event[name] = value
        kind = self.types.get(str(event.get("type")), event.get("type"))
        # Whoever can publish upstream may add events, and may not administer streams.
        event["type"] = kind if kind in _TYPES else f"upstream type {shown(kind)}"
        if kind in ("forecast", "outcome") and "value" not in event and kind in event:
            event["value"] = event[kind]
        return event


def field_at(message: Any, path: str) -> Any:
    """The field of that name, or else at that path of keys and positions. None if it is absent."""
    if isinstance(message, dict) and path in message:
        return message[path]
    for key in path.split("."):
        if isinstance(message, list) and key.isdecimal() and int(key) < len(message):
            message = message[int(key)]
        else:
            message = message.get(key) if isinstance(message, dict) else None
    return message
