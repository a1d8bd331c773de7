"""Users' names, made safe to show."""

import re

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
