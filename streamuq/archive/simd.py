"""Teaches numba an LLVM vector of floats, which becomes whatever SIMD the machine has."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from streamuq._jit import Function

_ARITHMETIC = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}


def compiled_as(signature: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call a function with this signature, as the instructions that `emit` builds."""

    def register(function: Function) -> Function:
        template = type("Simd", (ConcreteTemplate,), {"key": function, "cases": [signature]})
        infer_global(function, types.Function(template))
        lower_builtin(function, *signature.args)(
            lambda context, builder, _, arguments: emit(context, builder, *arguments)
        )
        return function

    return register


class VectorType(types.Type):
    """numba's type for `width` floats of so many `bits`. Its `emit` methods suit `compiled_as`."""

    def __init__(self, width: int, bits: int) -> None:
        self.width, self.bits = width, bits
        super().__init__(f"Vector{width}xFloat{bits}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.bits == 64 else ir.FloatType(), self.width)

    def define_arithmetic(self, *flags: str) -> None:
        """Let kernels use `+ - * /` on it, with these of LLVM's fast-math flags."""

        def emit(instruction: str, _: Any, builder: Any, a: Any, b: Any) -> Any:
            return getattr(builder, instruction)(a, b, flags=flags)

        for function, instruction in _ARITHMETIC.items():
            compiled_as(self(self, self), partial(emit, instruction))(function)

    def emit_splat(self, _: Any, builder: Any, value: Any) -> Any:
        one = builder.insert_element(self.llvm(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), self.width)(None))

    def emit_load(self, _: Any, builder: Any, floats: Any, index: Any) -> Any:
        return builder.load(self._address(builder, floats, index), align=self.bits // 8)

    def emit_store(self, context: Any, builder: Any, floats: Any, index: Any, vector: Any) -> Any:
        builder.store(vector, self._address(builder, floats, index), align=self.bits // 8)
        return context.get_dummy_value()

    def emit_choice(self, _: Any, builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    def _address(self, builder: Any, floats: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(floats, [index]), self.llvm.as_pointer())


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))
