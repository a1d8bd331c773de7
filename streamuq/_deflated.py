"""Small arrays as compressed bytes, for state that very many young streams each hold."""

import zlib

import numpy as np

from streamuq._checks import Floats

# No header, and little working memory, which zlib would spend most of the time clearing.
_WINDOW_BITS, _MEMORY_LEVEL = -11, 4


def deflated(rows: Floats, columns: int) -> bytes:
    """The bytes of flat rows, grouped by their place in a number and by column, to be alike."""
    data = rows.view(np.uint8).reshape(-1, columns, 8).T
    compressor = zlib.compressobj(1, zlib.DEFLATED, _WINDOW_BITS, _MEMORY_LEVEL)
    return compressor.compress(data.tobytes()) + compressor.flush()


def inflated(data: bytes, columns: int) -> Floats:
    """The rows as a flat, writable array."""
    raw = np.frombuffer(zlib.decompress(data, _WINDOW_BITS), np.uint8)
    return raw.reshape(8, columns, -1).T.flatten().view(np.float64)
