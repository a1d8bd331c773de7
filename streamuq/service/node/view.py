"""What the dashboard's page of one window shows. It is all at hand, so asking costs little."""

from itertools import islice

import numpy as np

from streamuq.engine.events import Horizon, Message
from streamuq.engine.stream import Stream
from streamuq.monitor import cases

_PAST, _WAITING, _ROLLING = 120, 40, 50
# The summary has no quartiles; each lies midway between two of its levels.
_QUARTILES = cases.SUMMARY + np.array([[4, 5], [14, 15]])


def view(stream: Stream, horizon: Horizon) -> Message:
    stats = stream.stats(horizon, fresh=False)()
    horizon = stats["horizon"]
    message = {"type": "view", "stream": stream.name, "stats": stats, "alerts": stream.alerting.log}
    track = stream.tracks.get(horizon)
    if track is None:
        return message | {"cases": [], "rolling": [], "prediction": None}
    scored = cases.scored_only(track.statistics.last(400))
    newest = islice(reversed(stream.waiting.entries.values()), _WAITING)
    waiting = [entry.forecasts[horizon] for entry in newest if horizon in entry.forecasts][::-1]
    ahead = [issued.row for issued in waiting]
    rows = np.vstack((scored[-_PAST:], np.reshape(ahead, (-1, cases.COLUMNS))))
    shown = rows[:, [cases.FORECAST, cases.OUTCOME, cases.THICKNESS, cases.LOW, cases.HIGH]]
    fan = np.column_stack((shown, rows[:, _QUARTILES].mean(axis=2)))
    errors = np.abs(scored[:, cases.OUTCOME] - scored[:, cases.FORECAST])
    scores = np.column_stack((scored[:, cases.CRPS], errors))
    ends = range(min(_ROLLING, len(scores)), len(scores) + 1, 5) if len(scores) else ()
    latest = track.latest or (waiting[-1] if waiting else None)
    return message | {
        "cases": [[cases.defined(value) for value in row] for row in fan.tolist()],
        "rolling": [scores[max(end - _ROLLING, 0) : end].mean(axis=0).tolist() for end in ends],
        "prediction": latest and latest.message(stream.name, 0, horizon, stream.settings),
    }
