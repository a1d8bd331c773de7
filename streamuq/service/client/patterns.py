"""Choosing streams by name or by pattern, as the settings do."""

import re
from collections.abc import Iterable
from fnmatch import translate

from streamuq.service.protocol import wire

_WILDCARD = re.compile(r"[*?[]")


class Patterns:
    """The streams whose name equals one of the patterns, or fits its `*`, `?` and `[...]`.

    >>> [Patterns(["site/*", "m[1]"]).match(name) for name in ("site/7", "m1", "m[1]", "Site/7")]
    [True, True, True, False]
    """

    def __init__(self, patterns: Iterable[str]) -> None:
        self.given = dict.fromkeys(patterns)
        wild = [translate(pattern) for pattern in self.given if _WILDCARD.search(pattern)]
        self._wild = re.compile("|".join(wild)) if wild else None

    @property
    def has_wildcards(self) -> bool:
        return self._wild is not None

    def match(self, stream: str) -> bool:
        return stream in self.given or bool(self._wild and self._wild.match(stream))

    def topics(self, kinds: Iterable[str]) -> list[bytes]:
        """What to subscribe to. A socket filters by prefix only, so it lets others through too."""
        return [_topic(kind, pattern) for kind in kinds for pattern in self.given]


def _topic(kind: str, pattern: str) -> bytes:
    if wildcard := _WILDCARD.search(pattern):
        return f"{kind}/{pattern[: wildcard.start()]}".encode()
    return wire.topic(kind, pattern)
