"""Other people's JSON, as values that msgpack can carry."""

import json
from typing import Any

from streamuq.errors import InputError


def _integer(digits: str) -> int | float:
    """A JSON integer, or a float if msgpack cannot hold it. So it spoils only its own event."""
    return int(digits) if len(digits) < 22 and -(2**63) <= int(digits) < 2**64 else float(digits)


def parsed(body: bytes) -> Any:
    """The one JSON value that a body holds."""
    try:
        return json.loads(body, parse_int=_integer)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not one JSON value ({error})", "malformed_frame") from None
