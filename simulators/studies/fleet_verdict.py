"""How often the verdict on 300 series of 24 months is right.

python -m simulators.studies.fleet_verdict
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from simulators.generators.fleets import QUANTILES, fleet
from simulators.tables import row, table
from streamuq import backtest
from streamuq.batch.fleet import coverage, failing
from streamuq.batch.fleet.tally import Scored, Tally, add_up

WORDS = coverage.YES, coverage.TOO_NARROW, coverage.TOO_WIDE, coverage.UNKNOWN
_ERRORS: dict[str, dict[str, Any]] = {
    "independent": {},
    "autocorrelation 0.7": {"persistence": 0.7},
    "6 overlapping horizons": {"horizons": 6},
    "30% common to all series": {"common": 0.3},
    "all three": {"persistence": 0.7, "horizons": 6, "common": 0.3},
    "one stream of 3,000, autocorrelation 0.7": {"series": 1, "months": 3000, "persistence": 0.7},
}
_BACKTESTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "the defaults": ({}, {}),
    "`pool=None`": ({}, {"pool": None}),
    '`method="residual", pool=None`': ({}, {"method": "residual", "pool": None}),
    "errors grow by 25% a month": ({"growth": 1.25}, {}),
    "errors shrink by 10% a month": ({"growth": 0.9}, {}),
}


def as_given(frame: Any) -> dict[str, Any]:
    """The verdict on a `fleet`'s own intervals, with its failing streams. It predicts nothing."""
    (streams, names), months = frame["unique_id"].factorize(), frame["ds"].factorize(sort=True)[0]
    covered = frame["y"].between(frame["p05"], frame["p95"]).to_numpy(float)
    cutoffs, zeros, aims = frame["cutoff"].factorize()[0], 0 * streams, np.full(len(names), 0.9)
    tally, sums = Tally(1, len(names)), np.zeros((2, len(names), failing.STRETCHES))
    tally.add(zeros, Scored(streams, months * 96 // (months.max() + 1), zeros, covered))
    add_up(sums, streams, cutoffs * failing.STRETCHES // (cutoffs.max() + 1), None, covered)
    named = failing.failing(failing.stream_figures(names, sums, aims))
    return coverage.judged(tally.whole(), aims) | {"failing": named}


def _shares(verdicts: Iterable[dict[str, Any]]) -> list[str]:
    words = Counter(verdict["calibrated"] for verdict in verdicts)
    return [f"{words[word] / words.total():.0%}" for word in WORDS]


def _known_widths(seeds: int) -> None:
    table("errors", "width", *WORDS, "interval holds the truth", "names a stream")
    for name, errors in _ERRORS.items():
        for width in (1, 0.8, 1.2):
            rngs = map(np.random.default_rng, range(seeds))
            found = [as_given(fleet(rng, width=width, **errors)) for rng in rngs]
            truth = 2 * ndtr(width * ndtri(0.95)) - 1
            holds = np.mean([own["interval"][0] <= truth <= own["interval"][1] for own in found])
            names = np.mean([bool(own["failing"]) for own in found])
            row(name, width, *_shares(found), f"{holds:.0%}", f"{names:.0%}")


def _backtests(seeds: int) -> None:
    table("backtest", "covered", *WORDS)
    for name, (errors, settings) in _BACKTESTS.items():
        frames = (fleet(rng, **errors) for rng in map(np.random.default_rng, range(seeds)))
        bare = (frame.drop(columns=[*QUANTILES.values()]) for frame in frames)
        found = [backtest(frame, band=False, jobs=1, **settings).verdict for frame in bare]
        row(name, f"{np.mean([own['coverage'] for own in found]):.1%}", *_shares(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--backtests", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    _known_widths(arguments.seeds)
    _backtests(arguments.backtests)


if __name__ == "__main__":
    main()
