"""Waits that a signal can end, and that keep the brokers' clients served."""

import math
import threading
import time
from collections.abc import Callable

# The longest that anything blocks between two calls of `Waiting.check`.
STEP_SECONDS = 0.1
_GRACE_SECONDS = 5.0
_CLOSING_SECONDS = 2.0


class StoppedError(Exception):
    """Ends a wait, since the bridge has to stop."""


class Waiting:
    """Runs the clients' chores while the bridge waits, and ends the wait once it must stop."""

    def __init__(self) -> None:
        self._deadline = math.inf
        self._chores: list[Callable[[], object]] = []

    @property
    def stopping(self) -> bool:
        return self._deadline < math.inf

    def stop(self) -> None:
        """Give the batch in hand some seconds to finish, and at a second call none."""
        self._deadline = time.monotonic() + (0 if self.stopping else _GRACE_SECONDS)

    def meanwhile(self, chore: Callable[[], object]) -> None:
        self._chores.append(chore)

    def check(self) -> None:
        """Do the chores, or raise `StoppedError`. Every loop that waits calls this."""
        if time.monotonic() >= self._deadline:
            raise StoppedError
        for chore in self._chores:
            chore()

    def sleep(self, seconds: float) -> None:
        for _ in range(math.ceil(seconds / STEP_SECONDS)):
            time.sleep(STEP_SECONDS)
            self.check()


def close_briefly(close: Callable[[], object]) -> None:
    """Close a client, but do not wait long for a broker that is away."""
    thread = threading.Thread(target=close, name="streamuq-closing", daemon=True)
    thread.start()
    thread.join(_CLOSING_SECONDS)
