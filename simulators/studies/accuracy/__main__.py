"""Print the tables of docs/explanation/accuracy.md. A peer that is not installed is left out.

python -m simulators.studies.accuracy FOLDER [--only PART ...]
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path

from simulators.studies.accuracy import (
    catalogues,
    daily_totals,
    kinds,
    lead_times,
    long_streams,
    real_tables,
    short_series,
)

_PARTS: dict[str, Callable[[Path], None]] = {
    "long": long_streams.real,
    "short": short_series.study,
    "tables": real_tables.study,
    "catalogues": catalogues.study,
    "late": lambda _: long_streams.late(),
    "counts": kinds.counts,
    "quantiles": kinds.quantiles,
    "probabilities": kinds.probabilities,
    "lead-times": lead_times.study,
    "daily-totals": daily_totals.study,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=[*_PARTS])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.only:
        _PARTS[name](arguments.folder)


if __name__ == "__main__":
    main()
