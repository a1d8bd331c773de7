"""Places in flat arrays. In a kernel they are bare addresses, which compile and run faster.

They keep no array alive, so point only into a kernel's arguments. An index may not be negative.
With the JIT off they are views, and the Python bodies here are their definition.
"""

from typing import Any, TypeVar

import numpy as np
from numba.core import cgutils, types
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from streamuq._checks import Floats, Ints

Array = TypeVar("Array", Floats, Ints, NDArray[np.float32])
FLOATS = types.CPointer(types.float64)
# Kernels can ask for so many floats on the stack.
SMALL = 160


def at(array: Array, index: int) -> Array:
    return array[index:]


def as_ints(floats: Floats) -> Ints:
    return floats.view(np.int64)


def small_array() -> Floats:
    """Scratch floats with arbitrary contents, which last until the calling function returns."""
    return np.full(SMALL, np.nan)


def _type_of_at(array: Any, index: Any) -> Any:
    is_flat = isinstance(array, types.CPointer) or (array.ndim, array.layout) == (1, "C")
    return types.CPointer(array.dtype) if is_flat else None


def _emit_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, _), (start, index) = signature.args, arguments
    if isinstance(kind, types.Array):
        start = context.make_array(kind)(context, builder, start).data
    return builder.gep(start, [index], inbounds=True)


def _emit_as_ints(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


def _emit_small_array(context: Any, builder: Any, *_: Any) -> Any:
    return cgutils.alloca_once(builder, context.get_value_type(types.float64), SMALL)


type_callable(at)(lambda _: _type_of_at)
lower_builtin(at, types.Any, types.Integer)(_emit_at)
type_callable(as_ints)(lambda _: lambda floats: types.CPointer(types.int64))
lower_builtin(as_ints, FLOATS)(_emit_as_ints)
type_callable(small_array)(lambda _: lambda: FLOATS)
lower_builtin(small_array)(_emit_small_array)
