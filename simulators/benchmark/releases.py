"""The package as a release had it, from the repository's history."""

import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

LAST, ROOT = "711aaff", Path(__file__).parents[2]


@contextmanager
def checked_out(commit: str) -> Iterator[Path]:
    """A folder to put on the module path."""
    with TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "streamuq"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)
