"""Thirty-two single floats that kernels handle as one value, for the network and the regressions.

Nothing here adds across a vector, so no result depends on the width of the machine's SIMD.
With the JIT off they are numpy arrays, and the Python bodies are their definition.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model
from numpy.typing import NDArray

from streamuq._checks import Floats
from streamuq.archive.lanes import compiled_as
from streamuq.archive.pointers import FLOATS

WIDTH = 32
Singles = NDArray[np.float32]
Vector = Any
_LLVM_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_SINGLES = types.CPointer(types.float32)


class _VectorType(types.Type):
    """numba's name for the vector."""


_VECTOR: Any = _VectorType("Vector")
register_model(_VectorType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _LLVM_VECTOR)
)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda _, builder, a, b: getattr(builder, name)(a, b)


for _operator, _name in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    compiled_as(_VECTOR(_VECTOR, _VECTOR), _instruction(_name))(_operator)


def _intrinsic(name: str) -> Callable[..., Any]:
    def emit(_: Any, builder: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(_LLVM_VECTOR, [_LLVM_VECTOR] * len(arguments))
        declare: Any = cgutils.get_or_insert_function
        return builder.call(declare(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), arguments)

    return emit


def _emit_splat(_: Any, builder: Any, value: Any) -> Any:
    one = builder.insert_element(_LLVM_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(builder: Any, singles: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(singles, [index]), _LLVM_VECTOR.as_pointer())


def _emit_load(_: Any, builder: Any, singles: Any, index: Any) -> Any:
    return builder.load(_address(builder, singles, index), align=4)


def _emit_store(context: Any, builder: Any, singles: Any, index: Any, vector: Any) -> Any:
    builder.store(vector, _address(builder, singles, index), align=4)
    return context.get_dummy_value()


def _emit_choice(_: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _emit_cast(kind: Any) -> Callable[..., Any]:
    return lambda context, builder, start: builder.bitcast(start, context.get_value_type(kind))


@compiled_as(_VECTOR(types.float32), _emit_splat)
def splat(value: Any) -> Vector:
    return np.full(WIDTH, value, np.float32)


@compiled_as(_VECTOR(_SINGLES, types.int64), _emit_load)
def load(singles: Singles, index: int) -> Vector:
    return singles[index : index + WIDTH].reshape(WIDTH).copy()


@compiled_as(types.void(_SINGLES, types.int64, _VECTOR), _emit_store)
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


@compiled_as(_VECTOR(_VECTOR, _VECTOR, _VECTOR, _VECTOR), _emit_choice)
def if_greater(a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    return np.where(a > b, then, otherwise)


@compiled_as(_SINGLES(FLOATS), _emit_cast(_SINGLES))
def as_singles(floats: Floats) -> Singles:
    """The same memory, as twice as many single floats."""
    return floats.view(np.float32)
