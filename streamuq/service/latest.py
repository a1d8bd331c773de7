"""The headline figures of every window, as last published. HTTP reads these, not the engine."""

import logging
import time

from streamuq.service.wire import Message

log = logging.getLogger("streamuq")
RECENT = ("crps", "mae", "skill", "coverage", "width", "thickness", "cpa")


class Latest:
    """One thread writes, and replaces rows whole, so that others can read without a lock."""

    def __init__(self) -> None:
        self._rows: dict[str, dict[object, Message]] = {}

    def rows(self) -> list[Message]:
        return [row for rows in list(self._rows.values()) for row in rows.values()]

    def forget(self, stream: str) -> None:
        self._rows.pop(stream, None)

    def observe(self, message: Message) -> None:
        name = message["stream"]
        if message["type"] == "alert":
            details = {key: message[key] for key in ("stream", "kind", "state", "message")}
            log.info("alert", extra={"details": details})
            return
        row = {
            **{key: message[key] for key in ("stream", "horizon", "n", "pairs", "warming_up")},
            **{key: message["recent"][key] for key in RECENT},
            "coverage_level": message["coverage_level"],
            "alerts": sorted({alert["kind"] for alert in message["alerts"]}),
            "updated": time.time(),
        }
        rows = self._rows.get(name, {})
        self._rows[name] = rows | {message["horizon"]: row}
