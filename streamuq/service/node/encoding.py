"""The core's messages as msgpack. A prediction's table is written without making lists."""

from collections.abc import Callable

import msgpack
import numpy as np
from numpy.typing import NDArray

from streamuq._checks import Floats
from streamuq._jit import kernel
from streamuq.engine.issued import TABLE, PredictionMessage, listed, quantiles_only
from streamuq.service.protocol import wire
from streamuq.service.protocol.wire import Message

# An encoded reply, or the costly call that makes one.
Body = bytes | Callable[[], bytes]
Bytes = NDArray[np.uint8]
_PLAIN = "score", "ack", "quantiles"
_FLOAT, _SHORT_ARRAY, _ARRAY_16, _ARRAY_32, _NIL = 0xCB, 0x90, 0xDC, 0xDD, 0xC0
# The table's fields as a `PredictionMessage` is packed, each with nil for its value.
_EMPTY_TABLE = wire.encode(dict.fromkeys(TABLE))[1:]
_TEMPLATE = np.frombuffer(_EMPTY_TABLE, np.uint8)
# Making a packer takes longer than packing a score. Only the thread that runs the core uses it.
_pack: Callable[[object], bytes] = msgpack.Packer().pack


@kernel
def packed_table(table: Floats) -> Bytes:
    """The template, with a row of the table in place of each nil."""
    bits, size = table.view(np.int64), table.shape[1]
    length_bytes = 0 if size < 16 else 2 if size < 2**16 else 4
    tag = _SHORT_ARRAY | size if size < 16 else _ARRAY_16 if size < 2**16 else _ARRAY_32
    out = np.empty(len(_TEMPLATE) + len(table) * (length_bytes + 9 * size), np.uint8)
    end = row = 0
    for byte in _TEMPLATE:
        out[end] = tag if byte == _NIL else byte
        end += 1
        if byte != _NIL:
            continue
        for place in range(length_bytes):
            out[end + place] = size >> 8 * (length_bytes - 1 - place) & 0xFF
        end += length_bytes
        for index in range(size):
            value = bits[row, index]
            out[np.uint64(end)] = _FLOAT
            for place in range(8):
                out[np.uint64(end + 1 + place)] = value >> 56 - 8 * place & 0xFF
            end += 9
        row += 1
    return out


def encoded(message: Message) -> bytes:
    if type(message) is not PredictionMessage:
        return _pack(message) if message.get("type") in _PLAIN else wire.encode(message)
    if message["upper_below"] is None:
        return _pack(listed(message))
    # From the end, since only numbers follow the table, and users' text comes before it.
    before, _, after = _pack(dict(message)).rpartition(_EMPTY_TABLE)
    return b"".join((before, packed_table(message.table).data, after))


def quantiles_in(prediction: bytes) -> bytes:
    return wire.encode(quantiles_only(wire.decode(prediction)))
