"""Which release is imported, here and in the processes that the writer starts."""

import hashlib
import subprocess
import sys
from pathlib import Path

import streamuq

# The digests of the package's sources at commits e5cd722 and 711aaff.
_FORMATS = {"182a23a77de0a8d6": 1, "3e9d5c0abac99868": 2}


def imported_format():
    package = Path(streamuq.__file__).parent
    if (format := _FORMATS.get(_digest(package))) is None:
        raise SystemExit(f"{package} is no release; put a checkout of one first in PYTHONPATH")
    # As a command is started, and as `Serving` starts a service.
    for flags, folder in ((["-P"], None), ([], package.parent)):
        command = [sys.executable, *flags, "-c", "import streamuq; print(streamuq.__file__)"]
        theirs = subprocess.check_output(command, cwd=folder, text=True).strip()
        if theirs != streamuq.__file__:
            raise SystemExit(f"a subprocess imports {theirs}, and not {streamuq.__file__}")
    return format


def _digest(package):
    sources = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:16]
