"""What a bridge is asked to connect, checked as a whole before anything is opened."""

import re
from collections.abc import Mapping
from hashlib import blake2b

from streamuq._checks import shown
from streamuq.bridge.addresses import Address
from streamuq.bridge.settings import BrokerSettings
from streamuq.errors import InputError

_NAME = re.compile(r"[\w.-]{1,100}", re.ASCII)


class Plan:
    """The checked addresses of a bridge's sources and sinks, with their settings.

    `urls` and `settings` are by role, which is the flag's name. Only `from` is required.
    """

    def __init__(
        self,
        urls: Mapping[str, str],
        settings: Mapping[str, BrokerSettings],
        name: str | None,
    ) -> None:
        reading = ("from", "outcomes")
        addresses = {
            role: Address.parse(f"--{role}", url, role in reading) for role, url in urls.items()
        }
        self.sources = {role: addresses.pop(role) for role in reading if role in addresses}
        self.sinks, self._settings = addresses, settings
        self.source = source = self.sources["from"]
        digest = blake2b(f"{source.is_kafka} {source.topic}".encode(), digest_size=4).hexdigest()
        self.name = f"streamuq-{digest}" if name is None else name
        if not _NAME.fullmatch(self.name):
            raise InputError(f"--name may hold 100 letters, digits, _, . and -, got {shown(name)}")
        self._check_outcomes()
        self._check_feedback()

    def settings_of(self, role: str) -> BrokerSettings:
        """A role's own table, or else that of an earlier role with the very same broker."""
        addresses = {"from": self.source, **self.sinks}
        same = [other for other in addresses if addresses[other][:2] == addresses[role][:2]]
        tables = (self._settings[each] for each in (role, *same) if each in self._settings)
        return next(tables, BrokerSettings())

    def _check_outcomes(self) -> None:
        if not (outcomes := self.sources.get("outcomes")):
            return
        if outcomes[:2] != self.source[:2]:
            raise InputError("--outcomes must name the same broker as --from, spelt the same way")
        if outcomes.overlaps(self.source.topic):
            raise InputError("a message could fit both --from and --outcomes; keep them apart")

    def _check_feedback(self) -> None:
        for writing, sink in self.sinks.items():
            for reading, source in self.sources.items():
                if source.overlaps(sink.topic) and source.has_broker_of(sink):
                    raise InputError(
                        f"--{writing} would feed back into --{reading}; choose another topic"
                    )
