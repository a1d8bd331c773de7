"""Lines that people read: logs on standard error, as JSON or key=value, and names within text."""

import json
import logging
import re
from datetime import UTC, datetime

_CONTROLS = re.compile(
    # Control characters, line breaks, changes of direction, and what UTF-8 or XML cannot hold.
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    # A backslash that would pass for one of the escapes.
    r"|\\(?=x[0-9a-f]{2}|u[0-9a-f]{4}|U[0-9a-f]{8})"
)


def escape_controls(text: str) -> str:
    r"""Write control characters as their codes. Texts that differ still do afterwards.

    >>> print(escape_controls("a\x1b"), escape_controls(r"a\x1b"), escape_controls(r"a\north"))
    a\x1b a\x5cx1b a\north
    """
    return _CONTROLS.sub(lambda found: _escape(ord(found[0])), text)


def _escape(code: int) -> str:
    return f"\\x{code:02x}" if code < 256 else f"\\u{code:04x}"


class _Formatter(logging.Formatter):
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
