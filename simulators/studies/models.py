"""How often equally good models are told apart, and how soon a better one is found.

python -m simulators.studies.models
"""

import numpy as np
import polars as pl

from simulators.generators import rivals
from simulators.tables import row, table
from streamuq._checks import Floats
from streamuq._undo import UNRECORDED
from streamuq.frames.calibrating import running
from streamuq.monitor.challengers.contest import Contest
from streamuq.monitor.challengers.leads import ROUND
from streamuq.monitor.challengers.rounds import Entry

_RUNS, _FEWER_RUNS = 200, 40


def first_alert(errors: Floats, champion: str | None = "0") -> float:
    """The pairs after which a model is found to be ahead, or infinity. Models are columns."""
    contest, names = Contest(champion, 1000), [*map(str, range(errors.shape[1]))]
    for ticket, forecasts in enumerate(errors.tolist()):
        contest.add(Entry(ticket, 0.0, 0.0, dict(zip(names, forecasts, strict=True))), UNRECORDED)
        if (ticket + 1) % ROUND == 0:
            contest.end_round(ticket, 1, False, UNRECORDED)
            if contest.finding:
                return ticket + 1
    return np.inf


def p_values(errors: Floats, delay: int = 0) -> dict[str, float]:
    """By model, for a table of one series whose outcomes are `delay` rows late."""
    names = [*map(str, range(errors.shape[1]))]
    frame = pl.DataFrame(errors + 10, names).with_columns(outcome=10.0)
    with running(frame, {"members": names, "delay": delay}) as run:
        return {own["model"]: own["p_value"] for own in run.scheduled().model_ranking().ranked()}


def _tables(rng: np.random.Generator) -> None:
    columns = "equal, 100 pairs", "equal, 1,000", "10 equal, 1,000"
    table("errors", *columns, "5% better, 1,000", "5% better, 5,000")
    for name, errors in rivals.ERRORS.items():
        delay, cells = rivals.AHEAD - 1 if "overlapping" in name else 0, []
        for pairs, models in ((100, 2), (1000, 2), (1000, 10)):
            runs = (p_values(errors(pairs, models, rng), delay) for _ in range(_RUNS))
            cells.append(np.mean([min(own.values()) < 0.05 for own in runs]))
        for pairs in (1000, 5000):
            runs = (p_values(errors(pairs, 2, rng) * [1, 0.95], delay) for _ in range(_RUNS))
            cells.append(np.mean([own["0"] < 0.05 for own in runs]))
        row(name, *(f"{share:.1%}" for share in cells))


def _live(rng: np.random.Generator) -> None:
    table("errors", "equal, 5,000 pairs", "5% better", "20% better", "20%, after 20,000 worse")
    for name, errors in rivals.ERRORS.items():
        false = np.mean([first_alert(errors(5000, 2, rng), None) < np.inf for _ in range(_RUNS)])
        delays = []
        for worse, factor in ((0, 0.95), (0, 0.8), (20_000, 0.8)):
            sizes = np.where(np.arange(worse + 60_000)[:, None] < worse, [1, 1.2], [1, factor])
            runs = [first_alert(errors(len(sizes), 2, rng) * sizes) for _ in range(_FEWER_RUNS)]
            delays.append(np.median(runs) - worse)
        row(name, f"{false:.1%}", *(f"{delay:,.0f}" for delay in delays))


def main() -> None:
    _tables(np.random.default_rng(0))
    _live(np.random.default_rng(1))


if __name__ == "__main__":
    main()
