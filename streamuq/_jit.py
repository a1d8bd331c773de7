"""How kernels are compiled and cached, and the bit operations that they use."""

import contextlib
import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.cpython.unsafe import numbers
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _kernel_sources_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"streamuq._jit" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


class _PackageCacheFiles(CompileResultCacheImpl):
    """numba checks only a kernel's own file, and would keep stale copies of what it calls."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        python = sys.implementation.cache_tag
        return f"{fullname}-{_kernel_sources_digest()}.{python}{abiflags}"


_PackageCache: Any = type("_PackageCache", (FunctionCache,), {"_impl_class": _PackageCacheFiles})


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, event: Any) -> None:
        if not self.shown and event.data["dispatcher"].py_func.__module__.startswith("streamuq."):
            self.shown = True
            print(
                "streamuq: compiling kernels for this machine. It takes some seconds, once.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, event: Any) -> None:
        """Only the start is announced."""


event.register("numba:compile", _CompileNotice())


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # No fastmath: reordered sums round differently from run to run, and recovery must be exact.
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if compiled is not function:
        # With no writable cache folder, compiling at each start beats not running.
        with contextlib.suppress(RuntimeError):
            compiled._cache = _PackageCache(function)
    return cast(Function, compiled)


def step(function: Function) -> Function:
    """Compile a part of a kernel. It counts no references, so it may not make or return arrays."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))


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
