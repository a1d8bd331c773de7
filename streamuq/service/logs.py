"""Logs on standard error, as JSON or key=value."""

import json
import logging
from datetime import UTC, datetime

FORMATS, LEVELS = ("text", "json"), ("debug", "info", "warning", "error")


class _Formatter(logging.Formatter):
    """Writes a log record and its details as JSON or as key=value."""

    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "details", {}),
        }
        if record.exc_info:
            fields["error"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps(fields, default=str)
        # JSON quoting keeps users' text on its line, and control characters out of terminals.
        return " ".join(
            f"{name}={json.dumps(value, default=str)}" for name, value in fields.items()
        )


def configure(format: str, level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("streamuq").setLevel(level.upper())
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
