"""`streamuq.backtest`."""

import html
import os
from pathlib import Path
from typing import Any

import numpy as np

from streamuq._stored import replacing
from streamuq.batch.kinds import score_columns
from streamuq.engine.events import Message
from streamuq.frames.calibrating import running
from streamuq.frames.long_frame import result_for
from streamuq.frames.running import in_keywords
from streamuq.report import Recorder, replay_page

_FIGURES = "mae", "crps", "skill", "coverage", "width", "band_coverage", "cpa"
_ERRORS = "wape", "mase", "rmse", "bias", "pinball"
_PARTS = "mcb", "dsc", "unc"


class Backtest:
    """What `backtest` found. In a notebook it shows its report.

    Attributes:
        table: The table with its predictions, as `calibrate` returns it.
        scores: A table with a row for each stream over all horizons, whose `horizon` is missing,
            and one for each horizon. `mcb`, `dsc` and `unc` split the point forecasts' MAE, and
            `recent_mcb` and so on the CRPS of the recent predictions. `wape`, `mase`, `rmse` and
            `bias` (forecast less outcome) score the point forecasts, and `pinball` the quantiles.
        assumed: What each prediction was allowed to know.
        alerts: The alert messages, oldest first.
        given: With `quantiles`, their overall scores beside `ours`, and which are `better`.
        report: The report, as a self-contained HTML page.
    """

    def __init__(self, table: Any, scores: Any, result: Message, report: str) -> None:
        self.table, self.scores, self.report = table, scores, report
        self.assumed: str = result["assumed"]["statement"]
        self.alerts: list[Message] = result["alerts"]
        self.given: Message | None = result["summary"].get("given")
        self._overall = result["summary"]["overall"]

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report to a file."""
        with replacing(Path(path)) as file:
            file.write(self.report.encode())

    def _repr_html_(self) -> str:
        # In a frame of its own, so that the page's styles stay off the notebook.
        style = "width: 100%; height: 720px; border: 0"
        return f'<iframe sandbox style="{style}" srcdoc="{html.escape(self.report)}"></iframe>'

    def __repr__(self) -> str:
        return "<Backtest of {pairs:,} pairs in {streams:,} streams>".format_map(self._overall)


def backtest(
    table: Any, *, names: str = "streamuq", jobs: int | None = None, **keywords: Any
) -> Backtest:
    """`calibrate`, with scores by stream and horizon and a report. It takes no `state`."""
    with running(table, keywords | {"jobs": jobs}) as run, Recorder() as recorder:
        scheduled = run.scheduled()
        columns = result_for(run, scheduled.layout)
        result = scheduled.replay(columns.filled, recorder)
        predicted = columns.added(names)
        run.warn(scheduled.timeline, [*map(in_keywords, scheduled.advice())])
        scores = run.frame.like(_scores(list(result["streams"].values())))
        return Backtest(predicted, scores, result, replay_page("Backtest", recorder, result))


def _scores(windows: list[Message]) -> dict[str, Any]:
    horizons = [stats["horizon"] for stats in windows]
    is_text = any(isinstance(horizon, str) for horizon in horizons)
    labels = [h if h is None else str(h) for h in horizons] if is_text else horizons
    columns = {
        "stream": np.array([stats["stream"] for stats in windows], object),
        "horizon": np.array(labels, object if is_text else float),
        "pairs": np.array([stats["pairs"] for stats in windows], np.int64),
    }
    columns |= {name: np.array([stats[name] for stats in windows], float) for name in _FIGURES}
    point = [stats["decomposition"]["point"] or {} for stats in windows]
    issued = [stats["recent"]["decomposition"]["issued"] or {} for stats in windows]
    for prefix, splits in (("", point), ("recent_", issued)):
        columns |= {
            prefix + part: np.array([s.get(part) for s in splits], float) for part in _PARTS
        }
    columns |= {name: np.array([s[name] for s in windows], float) for name in _ERRORS}
    further = [*map(score_columns, windows)]
    for name in dict.fromkeys(name for own in further for name in own):
        columns[name] = np.array([own.get(name) for own in further], float)
    return columns
