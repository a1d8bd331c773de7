import json
import tarfile
from pathlib import Path

import pytest

collect_ignore = ["write.py"]
ARCHIVES = sorted(Path(__file__).parent.glob("format-*/samples.tar.xz"))


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.parent.name)
def samples(request, tmp_path_factory):
    """What `write.py` wrote under a release. Tests copy what they would change."""
    folder = tmp_path_factory.mktemp("samples")
    with tarfile.open(request.param) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def expected(samples):
    return json.loads((samples / "expected.json").read_text())
