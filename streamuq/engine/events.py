"""Reading an event map: every check happens here, before any state is touched."""

import numbers
from collections.abc import Mapping
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from streamuq._checks import finite, one_of, seconds, shown, text
from streamuq.calibration.inputs import Inputs, check_support, checked_inputs
from streamuq.calibration.support import checked_outcome
from streamuq.errors import InputError

Message = dict[str, Any]
Id = str | int
Horizon = str | int | float | None

_NO_INPUTS = Inputs(0.0)
# By type: the fields of the forecast and of the outcome, and what errors call them.
_VALUE_FIELDS = {
    "forecast": (("value", "forecast value"), None),
    "outcome": (None, ("value", "outcome value")),
    "pair": (("forecast", "forecast"), ("outcome", "outcome")),
    "retract": (None, None),
    "stats": (None, None),
    "preview": (("value", "forecast value"), None),
    "prediction": (None, None),
}
_PREDICTING = ("forecast", "preview", "prediction")
_WITHOUT_ID = frozenset(("stats", "preview"))
# These change nothing, even when they are refused.
QUESTIONS = frozenset(("stats", "scenarios", "preview", "prediction"))
# It makes a named tuple in a third of the time that the class's own constructor takes.
new_tuple = tuple.__new__


class Event(NamedTuple):
    """A checked event. Fields that its type does not have are zero."""

    type: str
    stream: str
    id: Id
    horizon: Horizon
    time: float | None
    inputs: Inputs
    outcome: float
    # Tells apart two forecasts with the same value and different members, features or quantiles.
    digest: bytes = b""
    quantiles_only: bool = False


# This question has fields of its own, which are read where it is answered.
_SCENARIOS = Event("scenarios", "", 0, None, None, _NO_INPUTS, 0.0)


def identifier(value: object) -> Id:
    if type(value) is int and 0 <= value < 2**64:
        return value
    if isinstance(value, str):
        return text("id", value)
    if (
        type(value) is not int
        and isinstance(value, numbers.Integral)
        and not isinstance(value, bool)
    ):
        value = int(value)
    if type(value) is int and -(2**63) <= value < 2**64:
        return value
    raise InputError(f"id must be text or a 64-bit integer, got {shown(value)}")


def horizon_of(value: object) -> Horizon:
    if value is None:
        return None
    if isinstance(value, str):
        return text("horizon", value)
    number = finite("horizon", value)
    if not 0 <= number < 2**53:
        raise InputError(f"horizon must be text or a number from 0 to 2^53, got {shown(value)}")
    return int(number) if number.is_integer() else number


def required(event: Mapping[str, Any], name: str) -> Any:
    try:
        return event[name]
    except KeyError:
        raise _missing(name) from None


def _missing(name: str) -> InputError:
    return InputError(f"the event has no field {name!r}", "missing_field")


def parse(event: Any) -> Event:
    """Check a raw event.

    Fields that are not known are ignored, so that producers can carry their own.
    """
    if type(event) is not dict and not isinstance(event, Mapping):
        raise InputError(f"an event must be a map, got {shown(event)}", "invalid_event")
    try:
        kind = event["type"]
        if type(kind) is not str or kind not in _VALUE_FIELDS:
            if isinstance(kind, str) and kind == "scenarios":
                return _SCENARIOS
            kind = _known_type(kind)
        forecast, outcome = _VALUE_FIELDS[kind]
        inputs, digest, only = _NO_INPUTS, b"", False
        if forecast:
            inputs, digest = _inputs(event, *forecast)
        if "quantiles_only" in event and kind in _PREDICTING:
            only = _is_true("quantiles_only", event["quantiles_only"])
        time, horizon = event.get("time"), event.get("horizon")
        fields = (
            kind,
            text("stream", event["stream"]),
            0 if kind in _WITHOUT_ID else identifier(event["id"]),
            None if horizon is None else horizon_of(horizon),
            None if time is None else seconds("time", time),
            inputs,
            _outcome(outcome[1], event[outcome[0]]) if outcome else 0.0,
            digest,
            only,
        )
    except KeyError as missing:
        raise _missing(missing.args[0]) from None
    return new_tuple(Event, fields)


def on_support(event: Event, support: str | None) -> Event:
    """The event for a stream with this support. Only now can a boolean outcome be judged."""
    forecast, outcome = _VALUE_FIELDS[event.type]
    if forecast:
        check_support(support, forecast[1], event.inputs)
    if outcome is None:
        return event
    return event._replace(outcome=checked_outcome(support, outcome[1], event.outcome))


def _outcome(name: str, value: Any) -> float:
    if type(value) is not float and isinstance(value, bool | np.bool_):
        return bool(value)
    return finite(name, value)


def _known_type(kind: object) -> str:
    try:
        return one_of("type", kind, _VALUE_FIELDS)
    except InputError as error:
        raise InputError(str(error), "unknown_type") from None


def _is_true(name: str, value: object) -> bool:
    if value is not None and type(value) is not bool:
        raise InputError(f"{name} must be true or false, got {shown(value)}")
    return value is True


def _inputs(event: Mapping[str, Any], field: str, label: str) -> tuple[Inputs, bytes]:
    members, features, quantiles = map(event.get, ("members", "features", "quantiles"))
    # Released producers could carry anything under this name, and a list is a prediction's own.
    quantiles = quantiles if quantiles is None or isinstance(quantiles, Mapping) else None
    if members is None and features is None and quantiles is None:
        return Inputs(finite(label, event[field])), b""
    inputs = checked_inputs(label, event.get(field), members, features, quantiles)
    described = repr((members, inputs.features)).encode(errors="replace")
    described += b"".join(part.tobytes() for part in inputs.quantiles or ())
    return inputs, blake2b(described, digest_size=8).digest()


def window_name(stream: str, horizon: Horizon) -> str:
    return stream if horizon is None else f"{stream}@{horizon}"


def refusal(error: InputError, event: object = None) -> Message:
    """The `error` message for a refused event, with its stream and id where those are valid."""
    known: Message = {}
    if isinstance(event, Mapping):
        for name in ("stream", "id"):
            try:
                value = event.get(name)
                known[name] = identifier(value) if name == "id" else text(name, value)
            except InputError:
                continue
    where = ", ".join(f"{name} {value!r}" for name, value in known.items())
    message = f"{error} ({where})" if where else str(error)
    return {"type": "error", "code": error.code, "message": message, **known}
