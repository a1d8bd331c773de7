"""From the JSON of people's messages to the protocol's events."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from streamuq._checks import one_of, shown
from streamuq.bridge import conversions
from streamuq.bridge.broker import Delivery
from streamuq.errors import InputError
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message
from streamuq.service.upstream import field_at

KEY, _TIME = "@key", "@time"
_TOPIC = re.compile(r"@topic(?:\.([0-9]+))?")
# The kinds of event on `--from` and on `--outcomes`, which can each have fields of their own.
_KINDS = ("forecast", "outcome")
_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "stream": conversions.name,
    "time": conversions.moment,
    "id": conversions.identifier,
    "horizon": conversions.number_or_text,
    **dict.fromkeys(("value", "forecast", "outcome"), conversions.number),
}
_TABLES = {
    "features": conversions.number_or_text,
    "members": conversions.number,
    "quantiles": conversions.number,
}
_NAMES = ("type", "events", *_CONVERSIONS, *_TABLES)


class _Constant(NamedTuple):
    """A field's value that `--set` gives to every event."""

    value: str


# By an event's field: the path in the message that it is read from, or its value.
_Sources = dict[str, str | _Constant]


class _Place(NamedTuple):
    """Where fields are looked for: in one element, and then in the message around it."""

    element: Any
    whole: Any
    delivery: Delivery

    def at(self, source: str | _Constant) -> Any:
        """The value that a source names: a constant, the key, the topic or a field.

        None if absent.
        """
        if isinstance(source, _Constant):
            return source.value
        if source == KEY:
            return self.delivery.details.get("key")
        if source.startswith("@") and (found := _TOPIC.fullmatch(source)):
            topic = self.delivery.topic
            return field_at(topic.split("/"), found[1]) if found[1] else topic
        value = field_at(self.element, source)
        if value is None and isinstance(self.whole, dict):
            return field_at(self.whole, source)
        return value

    def stream(self, source: str | _Constant) -> Any:
        if isinstance(source, _Constant) or "," not in source:
            return self.at(source)
        parts = [conversions.name(self.at(path)) for path in source.split(",")]
        return "/".join(parts) if all(isinstance(part, str) for part in parts) else None


class FieldMapping:
    """The rules of `--field`, `--set` and `--type`. Without any, events pass as they are.

    With `by_topic`, the first topic holds forecasts and the second outcomes.
    """

    def __init__(
        self,
        fields: Mapping[str, str],
        constants: Mapping[str, str],
        types: Mapping[str, str],
        by_topic: bool,
    ) -> None:
        self._types = {theirs: one_of("type", ours, wire.EVENTS) for theirs, ours in types.items()}
        self._by_topic, self._is_active = by_topic, bool(fields or constants or types or by_topic)
        if twice := fields.keys() & constants.keys():
            raise InputError(f"both --field and --set give {shown(min(twice))}")
        if "type" in constants:
            one_of("type", constants["type"], wire.EVENTS)
        given: _Sources = {
            **fields,
            **{name: _Constant(value) for name, value in constants.items()},
        }
        own: dict[str | None, _Sources] = {kind: {} for kind in (None, *_KINDS)}
        for name, source in given.items():
            kind, field = _split(name)
            own[kind][field] = source
        self._sources = {kind: own[None] | sources for kind, sources in own.items()}

    def elements(self, whole: Any, delivery: Delivery) -> list[Any]:
        """The parts of a parsed message that are each one event."""
        source = self._sources[self._kind_by_topic(delivery)].get("events")
        if not isinstance(source, str):
            return whole if isinstance(whole, list) else [whole]
        if not isinstance(found := field_at(whole, source), list):
            raise InputError(f"the message has no array at {shown(source)}", "missing_field")
        return found

    def event(self, element: Any, whole: Any, delivery: Delivery) -> Message:
        """The event that one element of a message stands for."""
        if not isinstance(element, dict) and not (self._is_active and isinstance(element, list)):
            raise InputError(f"an event must be an object, got {shown(element)}", "invalid_event")
        place = _Place(element, whole, delivery)
        kind = self._type(place)
        if not self._is_active:
            return dict(element)
        sources = self._sources.get(kind, self._sources[None])
        event: Message = {"type": kind}
        for name, convert in _CONVERSIONS.items():
            source = sources.get(name, name)
            value = place.stream(source) if name == "stream" else place.at(source)
            if value is not None and (name not in _KINDS or kind == "pair"):
                event[name] = convert(value)
        if kind in _KINDS and "value" not in event and "value" not in sources:
            event["value"] = conversions.number(place.at(sources.get(kind, kind)))
        if "time" in event and sources.get("id", "id" if "id" in event else _TIME) == _TIME:
            event["id"] = conversions.id_at(event["time"])
        event |= _tables(place, sources)
        _require(event, sources)
        return event

    def _kind_by_topic(self, delivery: Delivery) -> str | None:
        return _KINDS[delivery.route] if self._by_topic else None

    def _type(self, place: _Place) -> str:
        """The type of an element's event.

        Whoever can write to a topic may send events, and may not administer streams.
        """
        by_topic = self._kind_by_topic(place.delivery)
        theirs = place.at(self._sources[by_topic].get("type", "type"))
        kind = self._types.get(str(theirs), theirs)
        if kind in wire.EVENTS:
            return str(kind)
        if by_topic:
            return by_topic
        if theirs is None:
            advice = "map it with --field type=..., or use --outcomes or --set type=forecast"
            raise InputError(f"the message has no type; {advice}", "missing_field")
        known = ", ".join(wire.EVENTS)
        raise InputError(f"the type {shown(theirs)} is none of {known}; see --type", "unknown_type")


def _split(name: str) -> tuple[str | None, str]:
    """The kind of event that a field's name is limited to, if any, and the rest of it."""
    first, dot, rest = name.partition(".")
    kind, field = (first, rest) if dot and first in _KINDS else (None, name)
    table, _, entry = field.partition(".")
    if not (entry and table in _TABLES):
        one_of("event field", field, _NAMES)
    return kind, field


def _tables(place: _Place, sources: _Sources) -> Message:
    """An event's fields that are maps, each read whole or entry by entry."""
    tables = {}
    for name, convert in _TABLES.items():
        table = place.at(sources.get(name, name))
        for field, source in sources.items():
            if field.startswith(f"{name}.") and (value := place.at(source)) is not None:
                table = (table if isinstance(table, dict) else {}) | {field[len(name) + 1 :]: value}
        if isinstance(table, dict):
            tables[name] = {entry: convert(value) for entry, value in table.items()}
        elif table is not None:
            tables[name] = table
    return tables


def _require(event: Message, sources: _Sources) -> None:
    """Name what is missing as the message would, which the service cannot."""
    needs_value = event["type"] in _KINDS and not event.keys() & {"members", "quantiles"}
    for name in ("stream", "id", "value") if needs_value else ("stream", "id"):
        if event.get(name) is None:
            source = sources.get(name, name)
            wanted = f"{shown(source)} for the {name}"
            if name == "id" and (source == _TIME or name not in sources):
                wanted = f"{shown(sources.get('time', 'time'))} for the time, to serve as the id"
            raise InputError(f"the message has no {wanted}; see --field", "missing_field")
