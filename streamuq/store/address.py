"""Telling a database's address from a folder's name. An address may hold a password."""

import re

from streamuq.errors import StoreError

LIBPQ_SCHEMES = "postgresql://", "postgres://"
# One slash also counts, since a path makes one of two.
_POSTGRES_URL = re.compile(r"\s*(?:jdbc:)?postgres(?:ql)?(?:\+\w+)?://?", re.IGNORECASE)
_ANY_URL = re.compile(r"\s*[a-z][\w+.:-]+:/", re.IGNORECASE)
_KEYWORDS = re.compile(
    r"^\s*(?:host|hostaddr|port|dbname|user|service|sslmode|passfile)\s*="
    r"|(?:^|[\s;?&])(?:ssl)?password\s*=",
    re.IGNORECASE,
)


def server_address(state: str) -> str | None:
    """What to give libpq, or None if `state` names a folder."""
    if scheme := _POSTGRES_URL.match(state):
        return LIBPQ_SCHEMES[0] + state[scheme.end() :]
    if _ANY_URL.match(state):
        raise StoreError(
            "the state is a URL of an unknown kind; begin it with postgresql://, "
            "or with ./ if it names a folder"
        )
    return state if _KEYWORDS.search(state) and not state.startswith(("./", "/")) else None
