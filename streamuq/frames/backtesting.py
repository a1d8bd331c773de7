"""`streamuq.backtest`."""

import html
import os
import re
from collections.abc import Callable, Mapping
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
_SEGMENT_COLUMNS = {"feature": object, "value": object, "pairs": np.int64} | dict.fromkeys(
    ("coverage", "bias", "crps"), float
)
_MODEL_COLUMNS = {"model": object, "pairs": np.int64} | dict.fromkeys(
    ("mae", "rmse", "bias", "crps", "p_value"), float
)


class Backtest:
    """What `backtest` found. In a notebook it shows its report.

    Attributes:
        table: The table with its predictions, as `calibrate` returns it.
        scores: A table with a row for each stream over all horizons, whose `horizon` is missing,
            and one for each horizon. `mcb`, `dsc` and `unc` split the point forecasts' MAE, and
            `recent_mcb` and so on the CRPS of the recent predictions. `wape`, `mase`, `rmse` and
            `bias` (forecast less outcome) score the point forecasts, and `pinball` the quantiles.
        verdict: A map that judges the intervals of all streams together. `calibrated` is `yes`,
            `too narrow`, `too wide` or `unknown`. It also has the `coverage` and its `interval`,
            the same for `horizons` and `ages`, the `failing` streams and a `next_step`.
        segments: A table with a row for each `feature` and `value`: `pairs`, `coverage`, `bias`
            and `crps`. It is empty without features.
        models: A table with a row for each `model` or member, best first: its scores, and the
            `p_value` of its being as good as the best. It is empty with only one.
        assumed: What each prediction was allowed to know.
        alerts: The alert messages, oldest first.
        given: With `quantiles`, their overall scores beside `ours`, and which are `better`.
        report: The report, as a self-contained HTML page.
    """

    def __init__(
        self, table: Any, as_table: Callable[[dict[str, Any]], Any], result: Message, report: str
    ) -> None:
        summary = result["summary"]
        self.table, self.report = table, report
        self.scores = as_table(_scores(list(result["streams"].values())))
        self.verdict: Message = summary["verdict"]
        segments = [
            {"feature": feature, "value": str(value)} | figures
            for feature, values in summary.get("segments", {}).items()
            for value, figures in values.items()
        ]
        self.segments = as_table(_columns(segments, _SEGMENT_COLUMNS))
        self.models = as_table(_columns(summary.get("models", []), _MODEL_COLUMNS))
        self.assumed: str = result["assumed"]["statement"]
        self.alerts: list[Message] = result["alerts"]
        self.given: Message | None = summary.get("given")
        self._overall = summary["overall"]

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Write the report to a file."""
        with replacing(Path(path)) as file:
            file.write(self.report.encode())

    def _repr_html_(self) -> str:
        # In a frame of its own, so that the page's styles stay off the notebook.
        # Its script sorts the tables. Without an origin, that cannot reach the notebook.
        looks = 'sandbox="allow-scripts" style="width: 100%; height: 720px; border: 0"'
        return f'<iframe {looks} srcdoc="{html.escape(self.report)}"></iframe>'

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
        verdict = result["summary"]["verdict"]
        verdict["next_step"] = _with_keywords(verdict["next_step"])
        result["advice"] = result["advice"] and _with_keywords(result["advice"])
        page = replay_page("Backtest", recorder, result)
        return Backtest(predicted, run.frame.like, result, page)


def _with_keywords(step: str) -> str:
    """A next step for a caller who has keywords.

    >>> _with_keywords("Try `--method neural --pool` or a shorter `--window`.")
    'Try `method="neural", pool="table"` or a shorter `window`.'
    """

    def keywords(flags: re.Match[str]) -> str:
        named = re.findall(r"--([a-z]+) ?([a-z]*)", flags[1].replace("--pool", "--pool table"))
        spelled = (f'{name}="{value}"' if value else name for name, value in named)
        return f"`{', '.join(spelled)}`"

    return re.sub(r"`(--(?:method|pool|window|features)[a-z -]*)`", keywords, step)


def _columns(rows: list[Message], types: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.array([row[name] for row in rows], kind) for name, kind in types.items()}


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
