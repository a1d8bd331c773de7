"""Events from an existing PUB socket, whose producer cannot be changed."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from streamuq._checks import one_of, shown
from streamuq.errors import InputError
from streamuq.service.protocol import wire

_FIELDS = ("type", "stream", "id", "value", "forecast", "outcome", "horizon", "time")
# These change the predictions, so a producer's field of the same name counts only if it is mapped.
_MAPS = ("features", "members", "quantiles")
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
            one_of("event field", name, _FIELDS + _MAPS)
        # TOML has dates, and the journal does not.
        self.defaults = wire.decode(wire.encode(dict(self.defaults)))
        for kind in self.types.values():
            one_of("event type", kind, _TYPES)
        listed = isinstance(self.topics, list | tuple)
        if not listed or not all(isinstance(v, str) for v in (*self.topics, *self.fields.values())):
            raise InputError("upstream.topics must be a list of text, and upstream.fields text")

    def events(self, frames: list[bytes], refuse: Callable[[str], None]) -> list[Any]:
        """The events of one message. `refuse` gets the cause for each that cannot be read."""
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
        events = []
        for message in decoded if isinstance(decoded, list) else [decoded]:
            try:
                events.append(self._mapped(message, name))
            except InputError as error:
                refuse(str(error))
        return events

    def _mapped(self, message: Any, topic: str) -> dict[str, Any]:
        if not isinstance(message, dict):
            raise InputError(f"the message must be a map, got {shown(message)}")
        event = dict(self.defaults)
        sources = {name: name for name in _FIELDS} | dict(self.fields)
        for name, source in sources.items():
            value = topic if source == _TOPIC else field_at(message, source)
            if value is not None:
                event[name] = value
        if "type" not in event:
            raise InputError(f"the message has no {shown(sources['type'])} for the type")
        kind = event["type"] = self.types.get(str(event["type"]), event["type"])
        # Whoever can publish upstream may add events, and may not administer streams.
        if kind not in _TYPES:
            known = ", ".join(_TYPES)
            raise InputError(f"the type {shown(kind)} is none of {known}; see upstream.types")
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
