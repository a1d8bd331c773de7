"""The encoding of everything that streamuq stores: msgpack with arrays, never pickle."""

import dataclasses
import math
import os
import struct
import types
import typing
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import msgpack
import numpy as np

from streamuq._checks import Built, Floats, whole
from streamuq._partial import partial_path
from streamuq.errors import InputError, StoreError

State = dict[str, Any]

# One version covers the store, exported streams, and saved or pickled calibrators.
FORMAT_VERSION = 3
_MAGIC = b"streamuq"
_FLOAT_ARRAY = 1


def _pack_array(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        body = [value.shape, value.astype("<f8", copy=False).tobytes()]
        return msgpack.ExtType(_FLOAT_ARRAY, msgpack.packb(body))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _unpack_array(code: int, data: bytes) -> Any:
    shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, "<f8").astype(np.float64).reshape(shape)


def sealed(data: bytes) -> bytes:
    return struct.pack("<I", zlib.crc32(data)) + data


def unsealed(blob: bytes, what: str) -> bytes:
    """The data of a `sealed` blob, once its checksum is verified."""
    if not isinstance(blob, bytes) or sealed(blob[4:]) != blob or len(blob) == 4:
        raise StoreError(f"{what} is damaged: its checksum does not match")
    return blob[4:]


def pack(value: object) -> bytes:
    return sealed(msgpack.packb(value, default=_pack_array))


def unpack(blob: bytes, what: str) -> Any:
    return msgpack.unpackb(unsealed(blob, what), ext_hook=_unpack_array)


def check_version(version: int, what: str) -> None:
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{what} has format {version}, and this streamuq reads up to {FORMAT_VERSION}; "
            "upgrade streamuq"
        )


def to_document(kind: str, state: State) -> bytes:
    """A state as a file holds it."""
    return _MAGIC + struct.pack("<I", FORMAT_VERSION) + pack([kind, state])


def from_document(document: bytes, kind: str, what: str) -> State:
    if not document.startswith(_MAGIC) or len(document) < 16:
        raise StoreError(f"{what} was not written by streamuq")
    check_version(struct.unpack_from("<I", document, len(_MAGIC))[0], what)
    found, state = unpack(document[len(_MAGIC) + 4 :], what)
    if found != kind:
        raise StoreError(f"{what} holds a {found}, not a {kind}")
    return dict(state)


def is_document(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path` and move into place at the end, so that a failure destroys nothing."""
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as device:
                yield device
            return
        with partial_path(path.parent) as beside:
            with beside.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            beside.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def read_file(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def as_state(value: Any) -> State:
    """A dataclass as a map. Unlike `dataclasses.asdict`, it shares the lists and the arrays."""
    state = {name: getattr(value, name) for name in _readers(type(value))}  # type: ignore[arg-type]
    for name, field in state.items():
        if hasattr(field, "__dataclass_fields__"):
            state[name] = as_state(field)
    return state


def rebuilt(kind: type[Built], state: State) -> Built:
    """The inverse of `as_state`, for fields that are plain or dataclasses themselves."""
    readers = _readers(kind)  # type: ignore[arg-type]
    return kind(**state | {name: read(state[name]) for name, read in readers.items()})


@cache
def _readers(kind: Any) -> dict[str, Callable[[Any], Any]]:
    return {field.name: _reader(field.type) for field in dataclasses.fields(kind)}


def _reader(annotation: Any) -> Callable[[Any], Any]:
    """The function that checks and rebuilds a stored field of this type."""
    origin, inner = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (types.UnionType, list):
        read = _reader(inner[0])
        if origin is list:
            return lambda values: [*map(read, values)]
        return lambda value: None if value is None else read(value)
    if dataclasses.is_dataclass(annotation):
        return partial(rebuilt, annotation)  # type: ignore[arg-type]
    if annotation is float:
        return number
    if annotation is int:
        return lambda value: whole("a stored count", value, -1, 2**53)
    return partial(_instance, np.ndarray if annotation is Floats else origin or annotation)


def number(value: Any) -> float:
    """A stored number as a float, which must be finite."""
    # A difference of two accepted values can be larger than any that is accepted.
    if not (isinstance(value, (float, int)) and math.isfinite(value)):
        raise StoreError("a stored number is not finite")
    return float(value)


def _instance(kind: type, value: Any) -> Any:
    if not isinstance(value, kind):
        raise StoreError(f"a stored value is no {kind.__name__}")
    return value


def count(value: Any) -> int:
    return whole("a stored count", value, 0, 2**53)


def table(array: Any, columns: int, finite_columns: int = 0) -> Any:
    """A stored array, checked for its columns, since kernels trust their arrays."""
    valid = isinstance(array, np.ndarray) and array.ndim == 2 and array.shape[1] == columns
    if not valid or (
        array.size * finite_columns and not np.isfinite(array[:, :finite_columns]).all()
    ):
        raise StoreError("a stored table has the wrong shape or holds numbers that are not finite")
    return array
