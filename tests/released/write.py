"""Write samples of everything that a release stores, and the numbers that they must go on to give.

From this repository's root, with the release's `streamuq` folder, and no other, in RELEASE:

    PYTHONPATH=RELEASE:tests:. python -P -m released.write [ARCHIVE ...]

The imported code tells which format's folder is written, and must be that of a release. An archive
is written once. To make a test pass by writing it again would undo its purpose.
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

from .writing import archives, releases

# The modules of `writing` behind each archive. One archive compresses its repeated states best.
PARTS = {
    1: {"samples": ["first_stores", "objects"], "pickles": ["engines", "handed"]},
    2: {"samples": ["stores", "engines", "objects", "handed"], "tables": ["outputs", "folders"]},
}


def main(names):
    format = releases.imported_format()
    for name in names or PARTS[format]:
        with tempfile.TemporaryDirectory() as work:
            folder, expected = Path(work, name), {}
            folder.mkdir()
            for part in PARTS[format][name]:
                expected |= import_module(f".writing.{part}", __package__).write(folder, format)
            target = Path(__file__).with_name(f"format-{format}") / f"{name}.tar.xz"
            archives.write(folder, expected, target)


if __name__ == "__main__":
    main(sys.argv[1:])
