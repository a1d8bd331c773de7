"""The file of `--broker-config`: the client libraries' settings, which may hold secrets."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamuq._checks import one_of
from streamuq.errors import InputError
from streamuq.service.node.webhooks.credentials import read_secret

ROLES = ("from", "to", "dead-letter")
_SECRET_NAME = re.compile(r"password|passphrase|secret|token$|\.pem$|\.config$")


@dataclass(frozen=True)
class BrokerSettings:
    """One role's settings for its client library, and the secrets among them."""

    values: Mapping[str, Any] = field(default_factory=dict, repr=False)
    secrets: tuple[str, ...] = field(default=(), repr=False)

    def redacted(self, text: object) -> str:
        """A library's message without the secrets that it may quote."""
        cleaned = str(text)
        for secret in sorted(self.secrets, key=len, reverse=True):
            cleaned = cleaned.replace(secret, "[secret]")
        return cleaned


def read_settings(path: Path) -> dict[str, BrokerSettings]:
    """The file's tables by role, with their secrets read."""
    try:
        tables = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{path} is not UTF-8 text") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}") from None
    if not all(isinstance(table, dict) for table in tables.values()):
        raise InputError(f"the settings in {path} must stand under [from], [to] or [dead-letter]")
    return {one_of("table", role, ROLES): _settings(table) for role, table in tables.items()}


def _settings(table: dict[str, Any]) -> BrokerSettings:
    values, secrets = {}, []
    for name, given in _flattened(table):
        values[name] = read_secret(name, given) if isinstance(given, dict) else given
        if isinstance(given, dict) or _SECRET_NAME.search(name):
            secrets.append(str(values[name]))
    return BrokerSettings(values, tuple(filter(None, secrets)))


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A table's settings by their dotted names.

    Kafka's names have dots, which TOML reads as tables unless they are quoted.
    """
    for name, value in table.items():
        if isinstance(value, dict) and list(value) not in (["env"], ["file"]):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
