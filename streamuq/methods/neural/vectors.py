"""Thirty-two single floats that kernels handle as one value, for the network and the regressions.

Nothing here adds across a vector, so no result depends on the width of the machine's SIMD.
With the JIT off they are numpy arrays, and the Python bodies are their definition.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from streamuq._checks import Floats
from streamuq.archive.pointers import FLOATS
from streamuq.archive.simd import VectorType, compiled_as

WIDTH = 32
Singles = NDArray[np.float32]
Vector = Any
_SINGLES = types.CPointer(types.float32)
_VECTOR: Any = VectorType(WIDTH, 32)
_VECTOR.define_arithmetic()


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR.llvm, [_VECTOR.llvm] * len(arguments))
        declare: Any = cgutils.get_or_insert_function
        return builder.call(declare(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), arguments)

    return emit


def _emit_cast(kind: Any) -> Callable[..., Any]:
    return lambda context, builder, start: builder.bitcast(start, context.get_value_type(kind))


@compiled_as(_VECTOR(types.float32), _VECTOR.emit_splat)
def splat(value: Any) -> Vector:
    return np.full(WIDTH, value, np.float32)


@compiled_as(_VECTOR(_SINGLES, types.int64), _VECTOR.emit_load)
def load(singles: Singles, index: int) -> Vector:
    return singles[index : index + WIDTH].reshape(WIDTH).copy()


@compiled_as(types.void(_SINGLES, types.int64, _VECTOR), _VECTOR.emit_store)
def store(singles: Singles, index: int, vector: Vector) -> None:
    singles[index : index + WIDTH] = vector


@compiled_as(_VECTOR(_VECTOR, _VECTOR, _VECTOR), _intrinsic("fmuladd"))
def multiply_add(a: Vector, b: Vector, c: Vector) -> Vector:
    return a * b + c


@compiled_as(_VECTOR(_VECTOR), _intrinsic("sqrt"))
def root(vector: Vector) -> Vector:
    return np.sqrt(vector)


@compiled_as(_VECTOR(_VECTOR), _intrinsic("fabs"))
def magnitude(vector: Vector) -> Vector:
    return np.abs(vector)


@compiled_as(_VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), _VECTOR.emit_choice)
def if_greater(a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    return np.where(a > b, then, otherwise)


@compiled_as(_SINGLES(FLOATS), _emit_cast(_SINGLES))
def as_singles(floats: Floats) -> Singles:
    """The same memory, as twice as many single floats."""
    return floats.view(np.float32)
