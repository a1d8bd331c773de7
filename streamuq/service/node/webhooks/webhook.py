"""One [[webhooks]] table."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from streamuq._checks import one_of, text
from streamuq._durations import duration
from streamuq.errors import InputError
from streamuq.service.node.webhooks.credentials import (
    checked_headers,
    read_secret,
    split_credentials,
)
from streamuq.service.node.webhooks.formats import FORMATS
from streamuq.service.node.webhooks.selection import checked_kinds, listed, matches
from streamuq.service.protocol.wire import Message

PREFIX, FIRING_SUFFIX = "webhook ", " firing"
_QUIET_SECONDS = 3.0


def _digest(words: str) -> str:
    return hashlib.sha256(words.encode()).hexdigest()[:16]


@dataclass
class Webhook:
    """Where alerts are posted, which of them, and in what form.

    docs/guides/notifications.md describes the fields.
    """

    url: str = field(default="", repr=False)
    format: str = "json"
    timeout: float = 10.0
    streams: list[str] | None = None
    kinds: list[str] | None = None
    group: bool | float | None = None
    headers: dict[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.url = read_secret("a webhook's url", self.url)
        self.headers = checked_headers(self.headers)
        # The URL without its user and password, and all headers that are sent to it.
        self.address, basic = split_credentials(self.url)
        self.request_headers = {"Content-Type": "application/json", **self.headers}
        if basic:
            if "authorization" in map(str.lower, self.headers):
                raise InputError("a webhook takes a user in its url or Authorization, not both")
            self.request_headers["Authorization"] = basic
        self.host = urlsplit(self.address).netloc
        self.format = one_of("webhook format", self.format, FORMATS)
        self.timeout = duration("a webhook's timeout", self.timeout)
        if self.streams is not None:
            patterns = listed("a webhook's streams", self.streams)
            self.streams = sorted({text("a webhook's pattern", each) for each in patterns})
        self.kinds = checked_kinds("a webhook's kinds", self.kinds)
        # The pause that ends a wave, or None if alerts are not grouped.
        self.quiet = self._quiet()

    def _quiet(self) -> float | None:
        group = self.format == "slack" if self.group is None else self.group
        if group is False:
            return None
        if self.repeats:
            raise InputError("Alertmanager groups alerts itself; leave out the webhook's group")
        return _QUIET_SECONDS if group is True else duration("a webhook's group", group)

    @property
    def repeats(self) -> bool:
        """Whether it must hear of a firing alert again and again."""
        return self.format == "alertmanager"

    def wants(self, alert: Message) -> bool:
        if self.kinds is not None and alert["kind"] not in self.kinds:
            return False
        return self.streams is None or any(matches(each, alert["stream"]) for each in self.streams)

    @property
    def receiver(self) -> str:
        """How its notes' names begin. Credentials are no part of it, so new ones keep the queue.

        The address may hold a secret too, and is never stored or logged.
        """
        return PREFIX + _digest(f"{self.format} {self.address}")

    @property
    def note(self) -> str:
        """Its queue's name in the store. Format 1 had none of the keys that lengthen it."""
        keys = [self.streams, self.kinds, None if self.group is None else self.quiet or 0]
        return self.receiver + ("" if keys == [None] * 3 else " " + _digest(json.dumps(keys)))
