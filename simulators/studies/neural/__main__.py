"""python -m simulators.studies.neural FOLDER [--only long others late tables catalogue retail]"""

import argparse
from collections.abc import Callable
from pathlib import Path

from simulators.studies.auto import LONG, OTHERS
from simulators.studies.neural import covariates, long_streams, professionals

_PARTS: dict[str, Callable[[Path], None]] = {
    "long": lambda folder: long_streams.real(folder, LONG),
    "others": lambda folder: long_streams.real(folder, OTHERS),
    "late": lambda _: long_streams.late(),
    "tables": professionals.compare,
    "catalogue": lambda _: covariates.simulated(),
    "retail": covariates.retail,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=[*_PARTS])
    arguments = parser.parse_args()
    for name in arguments.only:
        _PARTS[name](arguments.folder)


if __name__ == "__main__":
    main()
