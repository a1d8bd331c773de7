"""A webhook's URL and headers, which may hold secrets. No error here quotes either."""

import base64
import os
import re
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import unquote_to_bytes, urlsplit

from streamuq._checks import shown
from streamuq.errors import InputError

_HEADER_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
_HEADER_VALUE = re.compile(r"[\t -~]+")
_FRAMING_HEADERS = ("connection", "content-length", "transfer-encoding")
_USER = re.compile(r"//([^/?#]*)@")


def read_secret(what: str, given: object) -> str:
    """Text as it is given, or from `{ env = NAME }` or `{ file = PATH }`."""
    match given:
        case str():
            return given
        case {"env": str(name), **others} if not others:
            if name not in os.environ:
                raise InputError(f"{what} needs the variable {shown(name)}, which is not set")
            return os.environ[name].strip()
        case {"file": str(path), **others} if not others:
            try:
                return Path(path).read_text("utf-8-sig", "replace").strip()
            except OSError as error:
                raise InputError(f"cannot read {what} from {path!r}: {error.strerror}") from None
    raise InputError(f'{what} must be text, {{ env = "NAME" }} or {{ file = "PATH" }}')


def split_credentials(url: str) -> tuple[str, str | None]:
    """A checked URL without its user and password, and those as an Authorization header."""
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if valid and "@" not in parts.netloc:
        return url, None
    user = _USER.search(url)
    # After a second @, what reads as the host may be a piece of the password.
    if not (valid and user) or "@" in url[user.end() :]:
        raise InputError(
            "a webhook's url must be http(s)://[USER:PASSWORD@]HOST/PATH, "
            "with any @, /, ? or # in the user and the password percent-encoded"
        )
    name, _, password = user[1].partition(":")
    token = base64.b64encode(unquote_to_bytes(f"{name}:{password}")).decode()
    return url[: user.start(1)] + url[user.end() :], f"Basic {token}"


def checked_headers(given: object) -> dict[str, str]:
    """A table of headers, with its secrets read."""
    if not isinstance(given, Mapping):
        raise InputError('a webhook\'s headers must be a table, such as { X-Api-Key = "..." }')
    headers: dict[str, str] = {}
    for number, (name, source) in enumerate(given.items(), 1):
        if not _HEADER_NAME.fullmatch(name):
            raise InputError(
                f"the name of a webhook's header {number} must be one word of ASCII, with no colon"
            )
        what = f"a webhook's header {name}"
        if name.lower() in _FRAMING_HEADERS:
            raise InputError(f"{what} is set by streamuq; leave it out")
        if name.lower() in map(str.lower, headers):
            raise InputError(f"{what} is given twice")
        headers[name] = read_secret(what, source).strip()
        if not headers[name]:
            raise InputError(f"{what} is empty")
        if not _HEADER_VALUE.fullmatch(headers[name]):
            raise InputError(f"{what} must be one line of ASCII text")
    return headers
