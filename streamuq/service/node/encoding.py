"""The core's messages as msgpack. A prediction's arrays are written without making lists."""

from itertools import islice

import msgpack
import numpy as np

from streamuq.engine.issued import TABLE, PredictionMessage, quantiles_only
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

_FLOAT_TAG = b"\xcb" + bytes(8)
_KEYS = [wire.encode(name) for name in TABLE]
_BEFORE_TABLE = 9


def encoded(message: Message) -> bytes:
    if type(message) is not PredictionMessage:
        return wire.encode(message)
    size, items, packer = len(message["points"]), iter(message.items()), msgpack.Packer()
    # Maps of fewer than 16 fields have one byte in front.
    parts = [
        packer.pack_map_header(len(message)),
        packer.pack(dict(islice(items, _BEFORE_TABLE)))[1:],
    ]
    floats = bytearray(_FLOAT_TAG) * size
    values = np.ndarray(size, ">f8", floats, 1, len(_FLOAT_TAG))
    header = packer.pack_array_header(size)
    for key, (_, array) in zip(_KEYS, items, strict=False):
        values[:] = array
        parts += key, header, bytes(floats)
    return b"".join((*parts, packer.pack(dict(items))[1:]))


def quantiles_in(prediction: bytes) -> bytes:
    return wire.encode(quantiles_only(wire.decode(prediction)))
