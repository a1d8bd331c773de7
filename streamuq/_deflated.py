"""Small arrays as compressed bytes, for state that very many young streams each hold."""

import zlib

import numpy as np

from streamuq._checks import Floats

# No header, and little working memory, which zlib would spend most of the time clearing.
_WINDOW_BITS, _MEMORY_LEVEL = -11, 4


def deflated(array: Floats, by_bytes: bool = False) -> bytes:
    """Its bytes. `by_bytes` groups them by their place in a number, which suits rounded ones."""
    data = array.view(np.uint8).reshape(-1, 8).T if by_bytes else array
    compressor = zlib.compressobj(1, zlib.DEFLATED, _WINDOW_BITS, _MEMORY_LEVEL)
    return compressor.compress(data.tobytes()) + compressor.flush()


def inflated(data: bytes, by_bytes: bool = False) -> Floats:
    """A flat, writable array."""
    raw = np.frombuffer(zlib.decompress(data, _WINDOW_BITS), np.uint8)
    return (raw.reshape(8, -1).T if by_bytes else raw).flatten().view(np.float64)
