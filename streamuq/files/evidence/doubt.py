"""What a check finds, and how the flags that would settle it are written."""

import json
import shlex
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from streamuq.errors import InputError

# Values by the fields of `Columns`.
Flags = Mapping[str, str]
Spelling = Callable[[Flags], str]


class Doubt(NamedTuple):
    """Evidence against a reading."""

    # A sentence.
    finding: str
    # The flags to try, the likeliest first.
    remedies: Sequence[Flags] = ()
    # What comes before the flags of the remedy that passed, and what is said if none did.
    offer: str = "Try"
    otherwise: str = ""
    # The roles whose guesses it refutes once a remedy passes, or `is_certain` without one.
    refutes: Sequence[str] = ()
    is_certain: bool = False
    # The finding alone means nothing, so it is dropped unless a remedy gives sound times.
    needs_remedy: bool = False
    # It is about the columns of forecasts and outcomes, and not about streams or times.
    is_of_values: bool = False


class MendableError(InputError):
    """The refusal of a table that cannot be read as it is, but can with these flags."""

    flags: Flags = MappingProxyType({})


def as_flags(flags: Flags) -> str:
    """The flags as a shell takes them."""
    return " ".join(f"--{name.replace('_', '-')} {shlex.quote(v)}" for name, v in flags.items())


def as_keywords(flags: Flags) -> str:
    """The flags as the keywords of a call."""
    return ", ".join(f"{name}={json.dumps(v, ensure_ascii=False)}" for name, v in flags.items())
