"""What the dashboard's page of one window shows."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from streamuq._checks import Floats
from streamuq._text import is_date
from streamuq.archive.window import FORECAST, OUTCOME, TICKET, TIME
from streamuq.engine.core import Core
from streamuq.engine.events import Horizon, Message
from streamuq.engine.issued import Issued, PredictionMessage
from streamuq.engine.latest import described, shortened
from streamuq.engine.repair import reset_command
from streamuq.engine.stream import Stream
from streamuq.engine.track import Track
from streamuq.monitor import cases
from streamuq.monitor.sums import defined

_PAST, _WAITING, _ROLLING, _ROLLING_STEP = 120, 40, 50, 5
# The summary has no quartiles; each lies midway between two of its levels.
_QUARTILES = cases.SUMMARY + np.array([[4, 5], [14, 15]])
# A score of so many times a large one does not set the scale of its chart.
_FAR_OFF = 30
# A score or a width of so many times the range of all values was not learned from those values.
_BEYOND_RANGE = 3


def show_in_view(core: Core, published: Message) -> None:
    if type(published) is PredictionMessage and (
        track := core.track(published["stream"], published["horizon"])
    ):
        track.latest = published.issued


def view(stream: Stream, horizon: Horizon) -> Message | Callable[[], Message]:
    """The `view` message of one window.

    A stream that was just loaded has no costly figures. Then the returned call adds them.
    """
    message = _at_hand(stream, horizon)
    if message["stats"]["analysis"]["pairs"] or not message["stats"]["pairs"]:
        return message
    stats, alerts = stream.stats(horizon, fresh=True), list(message["alerts"])
    return lambda: message | {"stats": stats(), "alerts": alerts}


def _at_hand(stream: Stream, horizon: Horizon) -> Message:
    """The `view` message, with the costly figures as they were last finished."""
    stats = stream.stats(horizon, fresh=False)()
    horizon = stats["horizon"]
    log = stream.alerting.log
    message: Message = {"type": "view", "stream": stream.name, "stats": stats, "alerts": log}
    was_repaired = stats["retracted"] or any(alert["kind"] == "bad_data" for alert in log)
    message |= {"spoiled": 0, "reset_command": reset_command(stream.name) if was_repaired else None}
    track = stream.tracks.get(horizon)
    if track is None:
        return message | {"cases": [], "times": [], "prediction": None} | _rolling(np.empty((0, 2)))
    scored = cases.scored_only(track.statistics.last(400))
    newest = islice(reversed(stream.waiting.entries.values()), _WAITING)
    waiting = [entry.forecasts[horizon] for entry in newest if horizon in entry.forecasts][::-1]
    ahead = [issued.row[: cases.COLUMNS] for issued in waiting]
    rows = np.vstack((scored[-_PAST:], np.reshape(ahead, (-1, cases.COLUMNS))))
    shown = rows[:, [cases.FORECAST, cases.OUTCOME, cases.THICKNESS, cases.LOW, cases.HIGH]]
    fan = np.column_stack((shown, rows[:, _QUARTILES].mean(axis=2)))
    errors = np.abs(scored[:, cases.OUTCOME] - scored[:, cases.FORECAST])
    times = [*_scored_times(track, len(scored)), *(issued.time for issued in waiting)]
    if (was_repaired or stats["revised"]) and (spoiled := _spoiled(track)):
        message |= {"spoiled": spoiled, "reset_command": reset_command(stream.name)}
    return message | {
        "cases": [[defined(value) for value in row] for row in fan.tolist()],
        # Of all scored pairs behind `rolling`, then of the forecasts that wait. Only dates.
        "times": [time if time is not None and is_date(time) else None for time in times],
        **_rolling(np.column_stack((scored[:, cases.CRPS], errors))),
        "prediction": _latest(track, waiting),
    }


def _latest(track: Track, waiting: list[Issued]) -> Message | None:
    """The newest prediction. A stream that no service has stored has only those that wait."""
    known = [each for each in (track.latest, *waiting[-1:]) if each]
    shown = (described(shortened(each, track.settings)) for each in dict.fromkeys(known))
    return max(shown, key=lambda prediction: prediction["seq"], default=None)


def _spoiled(track: Track) -> int:
    """How many recent predictions were stretched by a value that the window no longer holds."""
    recent = cases.scored_only(track.statistics.recent)
    if not len(recent):
        return 0
    held = track.learner.window.rows[:, [FORECAST, OUTCOME]]
    extent = np.ptp(np.vstack((held, recent[:, [cases.FORECAST, cases.OUTCOME]])))
    sizes = np.maximum(recent[:, cases.CRPS], recent[:, cases.HIGH] - recent[:, cases.LOW])
    return int(np.count_nonzero(sizes > _BEYOND_RANGE * extent))


def _scored_times(track: Track, count: int) -> Sequence[float | None]:
    """The own times of the last `count` scored pairs. Only those in the window still have one."""
    if not (track.timed and count):
        return [None] * count
    pits, rows = track.statistics.pits(), track.learner.window.rows
    tickets = (track.statistics.pairs - len(pits) + np.flatnonzero(~np.isnan(pits)))[-count:]
    known = dict(rows[np.isin(rows[:, TICKET], tickets)][:, [TICKET, TIME]].tolist())
    return [None] * (count - len(tickets)) + [known.get(ticket) for ticket in tickets.tolist()]


def _rolling(scores: Floats) -> Message:
    """Means that end at the latest pair, and how high they would go without far-off scores."""
    if not len(scores):
        return {"rolling": [], "rolling_top": 0.0}
    size = min(_ROLLING, len(scores))
    large = np.quantile(scores[:, 1], 0.95, method="lower")
    usual = np.where(scores > _FAR_OFF * large, large, scores) if large else scores
    runs = np.lib.stride_tricks.sliding_window_view(np.hstack((scores, usual)), size, axis=0)
    means = runs[::-_ROLLING_STEP][::-1].mean(axis=2)
    return {"rolling": means[:, :2].tolist(), "rolling_top": float(means[:, 2:].max())}
