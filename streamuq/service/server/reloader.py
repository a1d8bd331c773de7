"""Reading the configuration again while the service goes on."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

from streamuq.errors import StoreLostError, StreamuqError
from streamuq.service import logs
from streamuq.service.config import Config
from streamuq.service.node.conversion import Effects
from streamuq.service.protocol.wire import Message
from streamuq.service.server.backend import Backend

log = logging.getLogger("streamuq")
# In a status. The log names every stream.
_MOST_NAMED = 20


class _Prepared(NamedTuple):
    """A new configuration, the changes that need a restart, and the call that applies the rest."""

    config: Config
    needs_restart: list[str]
    finish: Callable[[], Effects]


class Reloader:
    """Reloads the configuration, one reload at a time.

    Reading and compiling happen on a thread of their own. `reload_keys` returns whether the
    server's own key has stayed the same.
    """

    def __init__(self, config: Config, backend: Backend, reload_keys: Callable[[], bool]) -> None:
        self._config, self._backend, self._reload_keys = config, backend, reload_keys
        self._worker = ThreadPoolExecutor(1, "streamuq-reload")
        self._requests: list[Callable[[], Config]] = []
        self._preparing: Future[_Prepared] | None = None
        self._keys_done = 0
        self._server_key_changed = False

    def request(self, read: Callable[[], Config]) -> None:
        """Ask for a reload. It takes no lock, which a signal could catch held."""
        self._requests.append(read)

    def turn(self) -> Message | None:
        """Take any reload a step further. Returns the report of one that has just ended."""
        try:
            if (count := len(self._requests)) > self._keys_done:
                # At once and on their own: no mistake in the file may keep a revoked key in.
                self._keys_done = count
                self._read_keys(count)
            if self._preparing and self._preparing.done():
                preparing, self._preparing = self._preparing, None
                return self._finish(preparing.result())
            if self._keys_done and not self._preparing:
                self._preparing = self._worker.submit(self._prepare, self._take(self._keys_done))
        except StoreLostError:
            raise
        except Exception as error:
            expected = isinstance(error, StreamuqError)
            cause = str(error) if expected else f"internal error: {error!r}"
            details = {"details": {"cause": cause}}
            log.error("the reload was refused", extra=details, exc_info=not expected)
            return _report(cause, Effects(), [])
        return None

    def close(self) -> None:
        self._worker.shutdown()

    def _take(self, count: int) -> Callable[[], Config]:
        read, self._keys_done = self._requests[count - 1], 0
        del self._requests[:count]
        return read

    def _read_keys(self, count: int) -> None:
        try:
            self._server_key_changed = not self._reload_keys()
        except StreamuqError:
            self._take(count)
            raise

    def _prepare(self, read: Callable[[], Config]) -> _Prepared:
        wanted = read()
        config, needs_restart = self._config.without_restart(wanted)
        # Neither this service nor the next start may end up open to the network.
        for each in (wanted, config):
            each.service.check_exposure()
        return _Prepared(config, needs_restart, self._backend.prepare_reload(config))

    def _finish(self, prepared: _Prepared) -> Message:
        """Apply a prepared reload, log what it did, and return its report."""
        effects, old, new = prepared.finish(), self._config.service, prepared.config.service
        if (old.log_format, old.log_level) != (new.log_format, new.log_level):
            logs.configure(new.log_format, new.log_level)
        self._config.take_over(prepared.config)
        unmet = list(prepared.needs_restart)
        if self._server_key_changed:
            unmet.append("the server's key")
        for stream, pairs in effects.discarded.items():
            details = {"stream": stream, "pairs": pairs}
            log.warning("the reload discarded pairs", extra={"details": details})
        if unmet:
            log.warning("some changes need a restart", extra={"details": {"keys": unmet}})
        log.info("reloaded", extra={"details": {"streams_changed": effects.changed}})
        return _report(None, effects, unmet)


def _report(error: str | None, effects: Effects, needs_restart: list[str]) -> Message:
    discarded = Counter(effects.discarded)
    return {
        "time": time.time(),
        "error": error,
        "streams_changed": effects.changed,
        "discarded": {
            "pairs": discarded.total(),
            "streams": len(discarded),
            "most": dict(discarded.most_common(_MOST_NAMED)),
        },
        "needs_restart": needs_restart,
    }
