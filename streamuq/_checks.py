"""Validation of the numbers that users pass in. Each error names the value and the cause."""

import dataclasses
import difflib
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamuq.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Built = TypeVar("Built")

# Squares and sums of values this large still fit a float.
LARGEST = 1e100
MAX_NAME = 256


def shown(value: object) -> str:
    """A value as an error message quotes it: short, with control characters escaped."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 400:
        return "a huge integer"
    return reprlib.repr(value)


def finite(name: str, value: Any) -> float:
    """The value as a float. Anything but a finite number of usable size is refused."""
    # Adding zero turns -0.0 into 0.0, so that equal values are also identical.
    if type(value) is float and -LARGEST <= value <= LARGEST:
        return value + 0.0
    if isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except (OverflowError, ValueError):
            number = np.inf
        if abs(number) <= LARGEST:
            return number + 0.0
        if np.isfinite(number):
            raise InputError(f"{name} must be at most {LARGEST:g} in size, got {number:g}")
    raise InputError(f"{name} must be a finite number, got {shown(value)}")


def positive(name: str, value: Any) -> float:
    """The value as a float, which must be finite and above 0."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above 0, got {shown(value)}")
    return number


def whole(name: str, value: Any, least: int, most: int) -> int:
    """The value as an int, which must be a whole number from `least` to `most`."""
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, got {shown(value)}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, got {shown(value)}")
    return int(value)


def finite_array(name: str, values: Any, dimensions: tuple[int, ...] | None = (1,)) -> Floats:
    """Copy a list, an array or a data-frame column into floats, refusing what is not a number."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} must be finite numbers, got masked values")
    if hasattr(values, "__array__"):
        array = np.asarray(values)
    else:
        # As objects, since numpy would turn a stray True or "1" into a number.
        listed = isinstance(values, Iterable) and not isinstance(values, str | bytes | dict | set)
        array = np.array(list(values) if listed else values, dtype=object)
    if dimensions is not None and array.ndim not in dimensions:
        wanted = " or ".join(f"{count}-d" for count in dimensions)
        raise InputError(f"{name} must be a {wanted} array of numbers, got shape {array.shape}")
    if array.dtype.kind in "fiu" or set(map(type, array.flat)) <= {float}:
        floats = np.asarray(array.astype(np.float64, order="C") + 0.0)
        if (np.abs(floats) <= LARGEST).all():
            return floats
    checked = [
        finite(f"{name}{list(index) or ''}", value) for index, value in np.ndenumerate(array)
    ]
    return np.array(checked, dtype=np.float64).reshape(array.shape)


def booleans_as_numbers(values: Any) -> Any:
    """A list, an array or a column with 1 and 0 for true and false. It keeps a pandas index."""
    if hasattr(getattr(values, "index", None), "get_indexer"):
        return values.map(_as_number)
    if hasattr(values, "__array__") and not np.ma.is_masked(values):
        values = np.asarray(values).tolist()
    return [*map(_as_number, values)] if isinstance(values, list | tuple) else values


def _as_number(value: Any) -> Any:
    return float(value) if isinstance(value, bool | np.bool_) else value


def aligned(first: Any, second: Any) -> Any:
    """`second` in the order of `first`, if both have a pandas index. Otherwise as it is."""
    own, other = getattr(first, "index", None), getattr(second, "index", None)
    if not (hasattr(own, "get_indexer") and hasattr(other, "get_indexer")):
        return second
    own, other = first.index, second.index
    # The default numbering cannot be meant to match dates or names.
    numbered = [type(index).__name__ == "RangeIndex" and index.start == 0 for index in (own, other)]
    if own.equals(other) or (any(numbered) and {own.dtype.kind, other.dtype.kind} - {*"iuf"}):
        return second
    advice = "select the rows that belong together, or pass .to_numpy() to match by position"
    for index in (own, other):
        if not index.is_unique:
            repeated = shown(str(index[index.duplicated()][0]))
            raise InputError(f"the indexes differ, and one repeats the label {repeated}; {advice}")
    try:
        places = other.get_indexer(own)
    except (TypeError, ValueError):
        places = np.full(len(own), -1)
    if (places < 0).any() or len(own) != len(other):
        lone = own[places < 0][0] if (places < 0).any() else other.difference(own, sort=False)[0]
        raise InputError(f"only one of the indexes has the label {shown(str(lone))}; {advice}")
    return second.iloc[places]


def paired(forecasts: ArrayLike, outcomes: ArrayLike) -> tuple[Floats, Floats]:
    """Forecasts and outcomes as arrays of finite floats, which must be equally long."""
    x, y = finite_array("forecasts", forecasts), finite_array("outcomes", outcomes)
    same_length(len(x), len(y))
    return x, y


def same_length(forecasts: int, outcomes: int) -> None:
    if forecasts != outcomes:
        raise InputError(f"got {forecasts} forecasts and {outcomes} outcomes; they must pair up")


def fractions(name: str, values: ArrayLike) -> Floats:
    """Levels strictly between 0 and 1, in the shape given."""
    levels = finite_array(name, values, None)
    outside = levels[(levels <= 0) | (levels >= 1)]
    if outside.size:
        value = float(outside[0])
        hint = f"; for {value:g}% write {value / 100:g}" if 1 < value < 100 else ""
        raise InputError(f"{name} must be a fraction between 0 and 1, got {value:g}{hint}")
    return levels


def fraction(name: str, value: Any) -> float:
    """The value as a float, which must lie strictly between 0 and 1."""
    if type(value) is float and 0 < value < 1:
        return value
    return float(fractions(name, finite(name, value)))


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    close = difflib.get_close_matches(value[:100], known, 1) if isinstance(value, str) else []
    advice = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
    raise InputError(f"unknown {name} {shown(value)}; {advice}")


def seconds(name: str, value: Any) -> float:
    """A moment as seconds since 1970: a number, a datetime or ISO 8601 text. No zone means UTC."""
    if type(value) is float and -LARGEST <= value <= LARGEST:
        return value + 0.0
    if isinstance(value, np.datetime64) and not np.isnat(value):
        return float(value.astype("datetime64[us]").astype(np.int64)) / 1e6
    moment = value
    try:
        if isinstance(moment, str):
            moment = datetime.fromisoformat(moment)
        elif isinstance(moment, date) and not isinstance(moment, datetime):
            moment = datetime(moment.year, moment.month, moment.day)
        if isinstance(moment, datetime):
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        return finite(name, moment)
    except (ValueError, OverflowError):
        raise InputError(
            f"{name} must be seconds since 1970 or ISO 8601 text, got {shown(value)}"
        ) from None


def from_mapping(kind: type[Built], noun: str, values: Any) -> Built:
    """Build a dataclass from users' keys. A misspelt one is an error with a suggestion."""
    if isinstance(values, kind):
        return values
    if not isinstance(values, Mapping):
        raise InputError(f"expected a map of {noun}s, got {shown(values)}")
    known = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
    return kind(**{one_of(noun, key, known): value for key, value in values.items()})


def text(name: str, value: object) -> str:
    """The value as a name, which must be non-empty Unicode text of limited length."""
    if type(value) is str and 0 < len(value) <= MAX_NAME and value.isprintable():
        return value
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be non-empty text, got {shown(value)}")
    if len(value) > MAX_NAME:
        raise InputError(f"{name} has {len(value):,} characters; the limit is {MAX_NAME}", "limit")
    if "\0" in value or not (value.isascii() or _encodable(value)):
        raise InputError(f"{name} must be Unicode text without NUL, got {shown(value)}")
    return str(value)


def _encodable(value: str) -> bool:
    return not any("\ud800" <= character <= "\udfff" for character in value)
