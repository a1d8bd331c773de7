"""Compiled kernels on disk."""

import contextlib
import hashlib
import inspect
import logging
import pickle
import sys
from pathlib import Path
from typing import Any

from numba.core import serialize, sigutils
from numba.core.caching import CompileResultCacheImpl, FunctionCache

from streamuq._kernel_sources import digest_of

log = logging.getLogger("streamuq")


class _PackageCacheFiles(CompileResultCacheImpl):
    """Cache files that are named by a digest of all the sources that a kernel imports.

    By itself numba checks only a kernel's own file, and would keep stale copies.
    """

    def __init__(self, py_func: Any) -> None:
        self._digest = digest_of(Path(inspect.getfile(py_func)))
        CompileResultCacheImpl.__init__(self, py_func)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{fullname}-{self._digest}.{sys.implementation.cache_tag}{abiflags}"

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        """Serialise a compiled kernel with a checksum.

        Damaged machine code would crash or give wrong numbers.
        """
        content = serialize.dumps(CompileResultCacheImpl.reduce(self, cres))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, content = payload
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("a cached kernel is damaged")
        return CompileResultCacheImpl.rebuild(self, target_context, pickle.loads(content))


class PackageCache(FunctionCache):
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
            if not PackageCache._warned:
                PackageCache._warned = True
                log.warning(
                    "streamuq: kernels cannot be cached (%s), so each start compiles them. "
                    "Set NUMBA_CACHE_DIR to a writable folder with room.",
                    error,
                )
