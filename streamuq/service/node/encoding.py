"""The core's messages as msgpack. A prediction's arrays are written without making lists."""

from collections.abc import Callable
from itertools import islice

import msgpack
import numpy as np

from streamuq.engine.issued import TABLE, PredictionMessage, quantiles_only
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

# An encoded reply, or the costly call that makes one.
Body = bytes | Callable[[], bytes]
_FLOAT_TAG = b"\xcb" + bytes(8)
_NIL = b"\xc0"
_KEYS = [wire.encode(name) for name in TABLE]
_BEFORE_TABLE, _PLAIN, _BIG_ENDIAN = 9, ("score", "ack", "quantiles"), np.dtype(">f8")
# Making a packer takes longer than packing a score. Only the thread that runs the core uses it.
_packer = msgpack.Packer()
_pack: Callable[[object], bytes] = _packer.pack


def encoded(message: Message) -> bytes:
    if type(message) is not PredictionMessage:
        return _pack(message) if message.get("type") in _PLAIN else wire.encode(message)
    size, items = len(message["points"]), iter(message.items())
    # Maps of fewer than 16 fields have one byte in front.
    parts = [_packer.pack_map_header(len(message)), _pack(dict(islice(items, _BEFORE_TABLE)))[1:]]
    floats, header = bytearray(_FLOAT_TAG) * size, _packer.pack_array_header(size)
    values = np.ndarray(size, _BIG_ENDIAN, floats, 1, len(_FLOAT_TAG))
    for key, (_, array) in zip(_KEYS, items, strict=False):
        if array is None:
            parts += key, _NIL
        else:
            values[:] = array
            parts += key, header, bytes(floats)
    parts.append(_pack(dict(items))[1:])
    return b"".join(parts)


def quantiles_in(prediction: bytes) -> bytes:
    return wire.encode(quantiles_only(wire.decode(prediction)))
