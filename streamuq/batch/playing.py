"""One row event through a core, and what is wanted of its answer."""

from typing import Any, NamedTuple

import numpy as np

from streamuq import joint
from streamuq._checks import Floats
from streamuq._undo import UNRECORDED
from streamuq.batch.predictions import Extras, figures_of
from streamuq.distributions import unchecked
from streamuq.distributions.prediction import PROBABILITIES
from streamuq.engine.core import Core, completed
from streamuq.engine.events import Message
from streamuq.engine.issued import Issued, PredictionMessage
from streamuq.errors import InputError
from streamuq.files.records import Record
from streamuq.schedule.row_events import RowEvent, message


class Played(NamedTuple):
    """A row's event, with the figures and the messages that it brought."""

    event: RowEvent
    # Of a forecast, if they are wanted: its figures, and its quantiles for scenarios.
    figures: list[Any] | None
    marginal: Floats | None
    news: list[Message]


def waiting(core: Core, record: Record) -> Issued | None:
    stream = core.streams.get(record.stream)
    entry = stream.waiting.entries.get(record.id) if stream else None
    return entry.forecasts.get(record.horizon) if entry else None


def early_scores(core: Core, record: Record, issued: Issued) -> list[float | None]:
    """The CRPS and PIT that a row will get, known early so that rows can go out in order."""
    if record.outcome is None:
        return [None, None]
    draw = core.streams[record.stream].draw(record.id)
    return [*unchecked.score(issued.prediction.crisp, record.outcome, draw)]


def _answer(
    core: Core, event: Message, record: Record, now: float | None
) -> tuple[Message, list[Message]]:
    """The reply and the news. After an error the core must not be used."""
    answer = core.process(event, now if record.time and now else 0.0, UNRECORDED)
    reply = completed(answer.reply)
    if reply["type"] == "error":
        raise InputError(f"line {record.shown_line}: {reply['message']}")
    return reply, answer.news


def play_pair(core: Core, record: Record) -> Played:
    """Teach a row that has no prediction to score."""
    _, news = _answer(core, message("pair", record), record, record.time)
    return Played(RowEvent(False, record), None, None, news)


def play(core: Core, event: RowEvent, extras: Extras | None) -> Played:
    """Put a row's event through the core. Without `extras`, no figures are wanted."""
    record = event.record
    now = record.issued if event.is_forecast and record.issued is not None else record.time
    reply, news = _answer(core, event.message(), record, now)
    if extras is None or not isinstance(reply, PredictionMessage):
        return Played(event, None, None, news)
    # A forecast whose outcome came first is scored at once, and does not wait.
    issued = reply.issued
    scores = [[m["crps"], m["pit"]] for m in news if m["type"] == "score"]
    figures = figures_of(reply, scores[0] if scores else early_scores(core, record, issued))
    levels, own = core.profile.defaults.levels, core.streams[record.stream].settings.levels
    if own != levels:
        # All rows share their columns, whatever levels a stream's messages have.
        quantiles = unchecked.quantile(issued.prediction.crisp, np.array(levels))
        figures[1 : 1 + len(own)] = quantiles.tolist()
    if extras.above or extras.below:
        extras.turn_chances(chances := 1 - unchecked.cdf(issued.prediction, extras.thresholds))
        figures += chances.tolist()
    if extras.has_probabilities:
        figures += map(reply.get, PROBABILITIES)
    if not extras.scenarios:
        return Played(event, figures, None, news)
    return Played(event, figures, joint.marginal(issued.prediction.crisp, extras.scenarios), news)
