"""What an alert on bad data tells its reader to run."""

import shlex
from collections.abc import Sequence

from streamuq.engine.events import Id

_MOST_NAMED = 20


def retract_command(stream: str, ids: Sequence[Id]) -> str:
    """The POSIX shell command that retracts ids. Many are left to the service, which flagged them.

    >>> print(retract_command("site 7", [-3, 4]))
    streamuq retract -- 'site 7' -3 4
    """
    few = len(ids) <= _MOST_NAMED
    words = [stream, *map(str, ids if few else ())]
    flags = [] if few else ["--flagged"]
    are_text = few and all(isinstance(id, str) for id in ids)
    if are_text and any(str(id).lstrip("-").isdecimal() for id in ids):
        flags.append("--text")
    if any(word.startswith("-") for word in words):
        flags.append("--")
    return shlex.join(["streamuq", "retract", *flags, *words])


def reset_command(stream: str) -> str:
    """The POSIX shell command that starts a stream's statistics afresh, and keeps its windows.

    >>> print(reset_command("-7"))
    streamuq reset --keep-window --yes -- -7
    """
    name = ["--", stream] if stream.startswith("-") else [stream]
    return shlex.join(["streamuq", "reset", "--keep-window", "--yes", *name])


def repair_advice(stream: str, ids: Sequence[Id], lasting: bool) -> str:
    named = f"id {ids[0]!r}" if len(ids) == 1 else f"ids {ids[0]!r} to {ids[-1]!r}"
    advice = f"To take out {named}, run `{retract_command(stream, ids)}`"
    later = lasting and len(ids) <= _MOST_NAMED
    return advice + ("; with --flagged it also takes those that have followed." if later else ".")
