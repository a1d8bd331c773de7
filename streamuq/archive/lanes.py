"""Sixteen floats that kernels handle as one value, so that one pass serves sixteen thresholds.

Compiled, they are a SIMD vector. With the JIT off they are a numpy array, and the Python bodies
here are their definition. `+ - * /` work on both.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types

from streamuq._checks import Floats
from streamuq.archive.pointers import FLOATS
from streamuq.archive.simd import VectorType, compiled_as

WIDTH = 16
Lanes = Floats
_LANES: Any = VectorType(WIDTH, 64)
# This only allows fused multiply-add; NaN and infinity keep their meaning.
_LANES.define_arithmetic("contract")


def _emit_bits(_: Any, builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


@compiled_as(_LANES(types.float64), _LANES.emit_splat)
def splat(value: float) -> Lanes:
    return np.full(WIDTH, value)


@compiled_as(_LANES(FLOATS, types.int64), _LANES.emit_load)
def load(array: Floats, index: int) -> Lanes:
    return array[index : index + WIDTH].reshape(WIDTH).copy()


@compiled_as(types.void(FLOATS, types.int64, _LANES), _LANES.emit_store)
def store(array: Floats, index: int, lanes: Lanes) -> None:
    array[index : index + WIDTH] = lanes


@compiled_as(_LANES(_LANES, _LANES, _LANES, _LANES), _LANES.emit_choice)
def if_greater(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a > b, then, otherwise)


@compiled_as(types.int64(_LANES, _LANES), _emit_bits)
def greater_bits(a: Lanes, b: Lanes) -> int:
    """Compare lane by lane: bit i is set if lane i of `a` is greater than that of `b`."""
    return int.from_bytes(np.packbits(a > b, bitorder="little").tobytes(), "little")
