"""What a compiled kernel is made from.

A kernel can read only what its module defines or imports. So that module counts, with all that it
imports from the package, directly or not, and an edit elsewhere costs no compilation.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np

_PACKAGE = Path(__file__).parent
# Parsing the files would slow every start. A match in a docstring only counts a file too many.
_IMPORT = re.compile(rb"^[ \t]*(?:from|import) +(?:streamuq\b([\w.]*)|\.)", re.MULTILINE)


@cache
def digest_of(module: Path) -> str:
    """A digest of the sources of a module's kernels, and of the libraries that compile them."""
    versions = " ".join(library.__version__ for library in (llvmlite, numba, np))
    contents = sorted(_read(path)[0] for path in sources_of(module))
    return hashlib.sha256(b"".join([versions.encode(), *contents])).hexdigest()[:16]


def sources_of(module: Path) -> set[Path]:
    """A module's file, and the package's files that it imports, directly or not."""
    found, unread = {module}, [module]
    while unread:
        new = _read(unread.pop())[1] - found
        found |= new
        unread += new
    return found


@cache
def _read(path: Path) -> tuple[bytes, set[Path]]:
    """A digest of a file's name and content, and the files that it imports itself."""
    source = path.read_bytes()
    imported = {file for name in _IMPORT.findall(source) for file in _files_of(name.decode())}
    return hashlib.sha256(path.name.encode() + source).digest(), imported


@cache
def _files_of(name: str) -> list[Path]:
    """The file of a module such as ".archive.band", or all files of a package."""
    path = _PACKAGE.joinpath(*name.split("."))
    return [*(path.rglob("*.py") if path.is_dir() else path.parent.glob(f"{path.name}.py"))]
