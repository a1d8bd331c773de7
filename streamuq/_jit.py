"""How kernels are compiled and cached, and the bit operations that they use."""

import contextlib
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import boxing, event, pythonapi, serialize, sigutils
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.cpython.unsafe import numbers
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])
log = logging.getLogger("streamuq")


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

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        """With a checksum, since damaged machine code would crash or give wrong numbers."""
        content = serialize.dumps(CompileResultCacheImpl.reduce(self, cres))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, content = payload
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("a cached kernel is damaged")
        return CompileResultCacheImpl.rebuild(self, target_context, pickle.loads(content))


class _PackageCache(FunctionCache):
    """A cache whose failures cost a compilation, and nothing more."""

    _impl_class: Any = _PackageCacheFiles
    _warned = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            loaded = FunctionCache.load_overload(self, sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            # Saving reads the index too, so a damaged one must go.
            with contextlib.suppress(OSError):
                FunctionCache.flush(self)
            return None
        # A save that failed half way leaves the index pointing at code for other types.
        arguments = tuple(sigutils.normalize_signature(sig)[0])
        return loaded if loaded and loaded.signature.args == arguments else None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            FunctionCache.save_overload(self, sig, data)
        except Exception as error:
            if not _PackageCache._warned:
                _PackageCache._warned = True
                log.warning(
                    "streamuq: kernels cannot be cached (%s), so each start compiles them. "
                    "Set NUMBA_CACHE_DIR to a writable folder with room.",
                    error,
                )


class _CompileNotice(event.Listener):
    shown = False

    def on_start(self, event: Any) -> None:
        if not self.shown and event.data["dispatcher"].py_func.__module__.startswith("streamuq."):
            self.shown = True
            # A warning reaches standard error even where logging is not set up.
            log.warning(
                "streamuq: compiling kernels for this machine. It takes some seconds, once."
            )

    def on_end(self, event: Any) -> None:
        """Only the start is announced."""


event.register("numba:compile", _CompileNotice())


def _box_array(kind: Any, value: Any, context: Any) -> Any:
    """Return an array to Python without running Python code, in streamuq's kernels only.

    numba unpickles the array's class here and does not expect that to fail. A Ctrl-C that came
    during the kernel is raised just then, and ends as a SystemError or a tuple with a hole.
    """
    api, constants = context.pyapi, context.env_manager
    if "streamuq" in context.builder.function.name:
        api.unserialize = lambda _: constants.read_const(constants.add_const(kind.box_type))
    try:
        return boxing.box_array(kind, value, context)
    finally:
        vars(api).pop("unserialize", None)


pythonapi._boxers.functions[numba.types.Array] = _box_array


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # No fastmath: reordered sums round differently from run to run, and recovery must be exact.
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if compiled is not function:
        # With no writable cache folder, compiling at each start beats not running.
        with contextlib.suppress(RuntimeError, OSError):
            compiled._cache = _PackageCache(function)  # type: ignore[no-untyped-call]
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
