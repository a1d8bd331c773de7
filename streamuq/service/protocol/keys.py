"""CURVE keys. A key folder holds server.key_secret, and the clients' public keys by role."""

import contextlib
import os
import re
from pathlib import Path
from typing import NamedTuple

import zmq

from streamuq._checks import shown
from streamuq.errors import InputError

WRITER, READER = "writer", "reader"
_SERVER = "server.key_secret"


class Credentials(NamedTuple):
    """A client's pair of keys, and the server's public key."""

    public: bytes
    secret: bytes
    server: bytes


def _write(path: Path, **keys: bytes) -> None:
    """A ZeroMQ certificate that only its owner can read. It never replaces a file."""
    lines = "".join(
        f'    {name.replace("_", "-")} = "{key.decode()}"\n' for name, key in keys.items()
    )
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(f"curve\n{lines}")


def _read(path: Path, *names: str) -> list[bytes]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the key file {path}: {error.strerror}") from None
    found = dict(re.findall(rb'^\s*([a-z-]+)-key\s*=\s*"([!-~]{40})"', content, re.MULTILINE))
    for name in names:
        if name.encode() not in found:
            raise InputError(f"{path} has no {name}-key; make key files with `streamuq keygen`")
    return [found[name.encode()] for name in names]


def load_credentials(path: Path) -> Credentials:
    return Credentials(*_read(path, "public", "secret", "server"))


def server_secret(folder: Path) -> bytes:
    try:
        return _read(folder / _SERVER, "secret")[0]
    except InputError as error:
        if os.path.exists(folder / _SERVER):
            raise
        raise InputError(f"{error}; make keys with `streamuq keygen NAME --keys DIR`") from None


def roles(folder: Path) -> dict[bytes, str]:
    """Each allowed client's role, by its public key. One that is listed twice only reads."""
    found = {}
    for role in (WRITER, READER):
        for path in (folder / f"{role}s").glob("*.key"):
            with contextlib.suppress(InputError):
                found[_read(path, "public")[0]] = role
    return found


def generate(folder: Path, name: str, role: str, target: Path) -> None:
    """Make and allow a client's key, and the server's if there is none yet."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name, re.ASCII):
        raise InputError(f"a key's name may hold letters, digits, _, . and -, got {shown(name)}")
    for taken in (target, *(folder / f"{each}s" / f"{name}.key" for each in (READER, WRITER))):
        if taken.exists():
            raise InputError(f"{taken} exists; remove it first, or choose another name")
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        (folder / f"{role}s").mkdir(exist_ok=True)
        if not (folder / _SERVER).exists():
            public, secret = zmq.curve_keypair()
            _write(folder / _SERVER, public_key=public, secret_key=secret)
        public, secret = zmq.curve_keypair()
        server = _read(folder / _SERVER, "public")[0]
        _write(target, public_key=public, secret_key=secret, server_key=server)
        _write(folder / f"{role}s" / f"{name}.key", public_key=public)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
