"""Making an advised command reach the service that advised it."""

import shlex

from streamuq.service.protocol import wire


def connection_flags(ingest: str, key: str | None = None) -> str:
    """The flags that a command needs beyond the defaults, quoted for a POSIX shell."""
    words = [] if ingest == wire.INGEST else ["--ingest", ingest]
    return shlex.join([*words, "--key", str(key)] if key else words)


def with_flags(command: str, flags: str) -> str:
    """Put flags right after the subcommand, since all that follows `--` is an argument.

    >>> with_flags("streamuq retract -- load -3", connection_flags("tcp://127.0.0.1:7000"))
    'streamuq retract --ingest tcp://127.0.0.1:7000 -- load -3'
    """
    words = command.split(" ", 2)
    return " ".join([*words[:2], flags, *words[2:]]) if flags else command
