"""How kernels are compiled, and the bit operations that they use."""

import contextlib
import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, compiler, pythonapi, types
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.cpython.unsafe import numbers
from numba.extending import overload

from streamuq._kernel_cache import PackageCache

Function = TypeVar("Function", bound=Callable[..., Any])
log = logging.getLogger("streamuq")


@cache
def _announce_compiling() -> None:
    # A warning reaches standard error even where logging is not set up.
    log.warning("streamuq: compiling kernels for this machine. It takes some seconds, once.")


class _ArrayBoxing(pythonapi.PythonAPI):
    """Returns arrays to Python without running Python code.

    numba unpickles an array's class here and does not expect that to fail. A Ctrl-C that came
    during the kernel is raised just then, and ends as a SystemError or a tuple with a hole.
    """

    def from_native_value(self, typ: Any, val: Any, env_manager: Any = None) -> Any:
        if not isinstance(typ, types.Array):
            return pythonapi.PythonAPI.from_native_value(self, typ, val, env_manager)
        api: Any = pythonapi.PythonAPI(self.context, self.builder)
        api.unserialize = lambda _: env_manager.read_const(env_manager.add_const(typ.box_type))
        return api.from_native_value(typ, val, env_manager)


class _KernelCompiler(compiler.Compiler):
    """numba's compiler, with the notice and `_ArrayBoxing`. No one else's function meets it."""

    def compile_extra(self, func: Any) -> Any:
        _announce_compiling()
        # Each is a copy, so that the context which all functions share stays as it is.
        context = self.state.targetctx
        boxing = context.subtarget(get_python_api=partial(_ArrayBoxing, context))
        wrap = boxing.create_cpython_wrapper
        self.state.targetctx = context.subtarget(create_cpython_wrapper=wrap)
        return compiler.Compiler.compile_extra(self, func)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # No fastmath: reordered sums round differently from run to run, and recovery must be exact.
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(pipeline_class=_KernelCompiler, **options)(function)
    if compiled is not function:
        # With no writable cache folder, compiling at each start beats not running.
        with contextlib.suppress(RuntimeError, OSError):
            compiled._cache = PackageCache(function)  # type: ignore[no-untyped-call]
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Mark a function as an inlined part of a kernel.

    It counts no references, so it may not make or return arrays.
    """
    return _linked(function, {"_nrt": False, "forceinline": True})


def subroutine(function: Function) -> Function:
    """Mark a function as a part of a kernel that makes or returns arrays."""
    return _linked(function, {"_nrt": True})


class _LinkedOnly(codegen.JITCodeLibrary):
    """The code of a kernel's part, which is only linked into its callers.

    Otherwise numba would optimise each part and make machine code of it, and again in every caller.
    """

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Do nothing: the kernel that links this part optimises it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _linked(function: Function, options: dict[str, Any]) -> Function:
    """Let kernels call a function, which for Python stays as it is."""
    signatures: dict[tuple[Any, ...], Any] = {}

    def signature_for(_: Any, given: Any, keywords: Any) -> Any:
        # A literal argument would be another type, and cost another compilation.
        arguments = tuple(map(types.unliteral, given))
        if arguments not in signatures:
            signatures[arguments] = _compiled_part(function, arguments, options)
        return signatures[arguments]

    template = type("Part", (AbstractTemplate,), {"key": function, "generic": signature_for})
    infer_global(function, types.Function(template))
    return function


def _compiled_part(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Compile a part for these argument types, to be linked, and return its signature."""
    target: Any = cpu_target
    flags: Any = compiler.Flags()
    context = target.target_context
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    target.options.parse_as_flags(flags, {"error_model": "numpy", **unwrapped, **options})
    flags.no_compile = True
    library = _LinkedOnly(context.codegen(), function.__qualname__)  # type: ignore[no-untyped-call]
    part = compiler.compile_extra(
        target.typing_context, context, function, arguments, None, flags, {}, library
    )
    context.insert_user_function(function, part.fndesc, [library])
    return part.signature


def count_bits(mask: int) -> int:
    return int(mask).bit_count()


def lowest_bit(mask: int) -> int:
    return int(mask & -mask).bit_length() - 1


def highest_bit(mask: int) -> int:
    return int(mask).bit_length() - 1


def _population_count(context: Any, mask: Any) -> Any:
    return mask(mask), lambda context, builder, signature, args: builder.ctpop(args[0])


_ctpop: Any = numba.extending.intrinsic(_population_count)
_bits: Any = numbers
overload(count_bits)(lambda mask: lambda mask: _ctpop(mask))
overload(lowest_bit)(lambda mask: lambda mask: _bits.trailing_zeros(mask))
overload(highest_bit)(lambda mask: lambda mask: 63 - _bits.leading_zeros(mask))
