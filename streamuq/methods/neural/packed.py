"""Arrays as stored bytes, which keep every bit of the single floats that some of them hold."""

from typing import Any

import numpy as np

from streamuq.errors import StoreError


def unpacked(data: Any, size: int | None = None, kind: Any = np.float64) -> Any:
    """Stored bytes as a writable array. Kernels trust their arrays, so its `size` is checked."""
    require(isinstance(data, bytes) and not len(data) % np.dtype(kind).itemsize)
    array = np.frombuffer(data, kind).copy()
    require(size is None or len(array) == size)
    return array


def require(is_sound: object) -> None:
    """Refuse a stored state unless it is sound."""
    if not is_sound:
        raise StoreError("the stored state of the method neural has the wrong shape")


def padded(array: Any, size: int) -> Any:
    """A copy of this size, with zeros after what the array holds."""
    larger = np.zeros(size, array.dtype)
    larger[: len(array)] = array
    return larger
