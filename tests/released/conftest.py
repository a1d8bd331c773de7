import json
import tarfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest

collect_ignore = ["write.py", "writing"]


class Archive(NamedTuple):
    """What `write.py` wrote under a release. Tests copy what they would change."""

    folder: Path
    expected: dict


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Gives the archive of a format and a name, unpacked once."""

    @cache
    def unpacked(format, name):
        folder = tmp_path_factory.mktemp(name)
        with tarfile.open(Path(__file__).with_name(f"format-{format}") / f"{name}.tar.xz") as file:
            file.extractall(folder, filter="data")
        return Archive(folder, json.loads((folder / "expected.json").read_text()))

    return unpacked
