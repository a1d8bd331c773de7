"""Sixteen floats that kernels handle as one value, so that one pass serves sixteen thresholds.

Compiled, they are an LLVM vector, which becomes whatever SIMD the machine has. With the JIT off
they are a numpy array, and the Python bodies here are their definition. `+ - * /` work on both.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from streamuq._checks import Floats
from streamuq._jit import Function
from streamuq.archive.pointers import FLOATS

WIDTH = 16
Lanes = Floats
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _LanesType(types.Type):
    """numba's name for the vector."""


_LANES: Any = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def compiled_as(signature: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call a function with this signature, as the instructions that `emit` builds."""

    def register(function: Function) -> Function:
        template = type("Lanes", (ConcreteTemplate,), {"key": function, "cases": [signature]})
        infer_global(function, types.Function(template))
        lower_builtin(function, *signature.args)(
            lambda context, builder, _, arguments: emit(context, builder, *arguments)
        )
        return function

    return register


def _arithmetic(instruction: str) -> Callable[..., Any]:
    # "contract" only allows fused multiply-add; NaN and infinity keep their meaning.
    return lambda _, builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])


for _operator, _instruction in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    compiled_as(_LANES(_LANES, _LANES), _arithmetic(_instruction))(_operator)


def _emit_splat(_: Any, builder: Any, value: Any) -> Any:
    one = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(builder: Any, floats: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(floats, [index]), _VECTOR.as_pointer())


def _emit_load(_: Any, builder: Any, floats: Any, index: Any) -> Any:
    return builder.load(_address(builder, floats, index), align=8)


def _emit_store(context: Any, builder: Any, floats: Any, index: Any, lanes: Any) -> Any:
    builder.store(lanes, _address(builder, floats, index), align=8)
    return context.get_dummy_value()


def _emit_choice(_: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _emit_bits(_: Any, builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


@compiled_as(_LANES(types.float64), _emit_splat)
def splat(value: float) -> Lanes:
    return np.full(WIDTH, value)


@compiled_as(_LANES(FLOATS, types.int64), _emit_load)
def load(array: Floats, index: int) -> Lanes:
    return array[index : index + WIDTH].reshape(WIDTH).copy()


@compiled_as(types.void(FLOATS, types.int64, _LANES), _emit_store)
def store(array: Floats, index: int, lanes: Lanes) -> None:
    array[index : index + WIDTH] = lanes


@compiled_as(_LANES(_LANES, _LANES, _LANES, _LANES), _emit_choice)
def if_greater(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    return np.where(a > b, then, otherwise)


@compiled_as(types.int64(_LANES, _LANES), _emit_bits)
def greater_bits(a: Lanes, b: Lanes) -> int:
    """Compare lane by lane: bit i is set if lane i of `a` is greater than that of `b`."""
    return int.from_bytes(np.packbits(a > b, bitorder="little").tobytes(), "little")
