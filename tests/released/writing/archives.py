"""A folder of samples becomes an archive that tells nothing of the machine that wrote it."""

import getpass
import json
import re
import socket
import sys
import tarfile
import tempfile
from pathlib import Path

import streamuq


def write(folder, expected, target):
    (folder / "expected.json").write_text(json.dumps(_rounded(expected)))
    _refuse_traces(folder)
    target.parent.mkdir(exist_ok=True)
    with tarfile.open(target, "w:xz", preset=9) as archive:
        for path in sorted(folder.iterdir()):
            archive.add(path, path.name, filter=_anonymous)


def _rounded(value):
    """With 12 digits, which saves a quarter of the room. Inputs keep all of theirs."""
    if isinstance(value, dict):
        return {key: each if key == "steps" else _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return [*map(_rounded, value)]
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _refuse_traces(folder):
    places = Path.home(), Path.cwd(), Path(streamuq.__file__).parent, sys.prefix
    words = *places, tempfile.gettempdir(), socket.gethostname(), getpass.getuser()
    # Random bytes would spell a shorter word by chance. River's trees have a field `_root`.
    traces = [re.escape(str(word)).encode() for word in words if len(str(word)) > 3]
    pattern = re.compile(rb"(?<!\w)(%s)(?!\w)" % b"|".join(traces))
    for path in folder.rglob("*"):
        if path.is_file() and (trace := pattern.search(path.read_bytes())):
            raise SystemExit(f"{path.relative_to(folder)} holds {trace[0]!r}")


def _anonymous(entry):
    return entry.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)
