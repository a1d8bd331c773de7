"""Keeping objects whole under threads and Ctrl-C."""

import ctypes
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_sigaction = ctypes.CDLL(None).sigaction if os.name == "posix" else lambda *_: None
# Room for any system's `struct sigaction`, which is only handed back.
_Action = ctypes.c_uint64 * 32


class Locked:
    """A base for objects with a lock. Pickles and copies get a lock of their own."""

    __slots__ = ("_lock",)

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.RLock()

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            return {k: v.copy() if isinstance(v, dict) else v for k, v in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._lock = threading.RLock()
        vars(self).update(state)


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the end, around users' models, whose learning cannot be undone.

    A second Ctrl-C acts at once, so that a model that hangs can still be stopped.
    """
    on_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if on_main else None
    if not callable(handler):
        yield
        return
    held: list[Any] = []

    def hold(number: int, frame: Any) -> None:
        if held:
            handler(number, held.pop())
        else:
            held.append(frame)

    # Setting Python's handler also drops one that native code put below it, as polars does.
    native = _Action()
    _sigaction(signal.SIGINT, None, native)
    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        _sigaction(signal.SIGINT, native, None)
        if held:
            handler(signal.SIGINT, held.pop())
