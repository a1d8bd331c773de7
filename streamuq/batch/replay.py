"""Run records through the engine, with no server."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from streamuq._undo import Undo
from streamuq.batch.exact_cpa import ExactCpa
from streamuq.batch.live import Delay, Withholding
from streamuq.batch.predictions import PredictionWriter, row_of
from streamuq.batch.workers import Jobs, spread
from streamuq.engine.core import Core, completed
from streamuq.engine.events import Message, window_name
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.files.ordering import scratch_database
from streamuq.files.records import Record

Heard = list[tuple[Record, Message]]


class _Ending(NamedTuple):
    """What is left to say of a stream at the end of the file."""

    windows: dict[str, Message]
    alerts: list[tuple[int, Message]]  # each with its line
    heard: Heard


class _Replayer:
    """A record's output is its row of predictions and the messages that it caused, if wanted."""

    def __init__(self, profile: Profile, delay: Delay, rows: bool, messages: bool) -> None:
        self._core, self._withholding = Core(profile), Withholding(delay)
        self._rows, self._messages = rows, messages
        self._alerts: dict[str, list[tuple[int, Message]]] = defaultdict(list)
        self._resources = ExitStack()
        self._pairs = ExactCpa(self._resources.enter_context(scratch_database()))

    def feed(self, records: list[Record]) -> list[Any]:
        return [self._play(self._withholding.events(record)) for record in records]

    def finish(self) -> dict[str, _Ending]:
        heard = defaultdict(list)
        for record, message in self._play(self._withholding.rest())[1]:
            heard[record.stream].append((record, message))
        with self._resources:
            return {
                name: _Ending(self._final_stats(name), self._alerts[name], heard[name])
                for name in self._core.streams
            }

    def _play(self, events: Iterable[tuple[Record, Message]]) -> tuple[list[Any] | None, Heard]:
        row, heard = None, []
        for record, event in events:
            answer = self._core.process(event, record.time or 0.0, Undo())
            reply = completed(answer.reply)
            if reply["type"] == "error":
                raise InputError(f"line {record.line}: {reply['message']}")
            for message in answer.news:
                if message["type"] == "score":
                    window = window_name(message["stream"], message["horizon"])
                    self._pairs.add(window, message["forecast"], message["outcome"])
                elif message["type"] == "alert":
                    self._alerts[record.stream].append((record.line, message))
                if self._messages:
                    heard.append((record, message))
            if self._rows and reply["type"] == "prediction":
                row = row_of(record, reply, self._scores(record, answer.news))
        return row, heard

    def _scores(self, record: Record, news: list[Message]) -> list[float | None]:
        """The CRPS and PIT that a row will get, known early so that rows can go out in order."""
        for message in news:
            if message["type"] == "score":
                return [message["crps"], message["pit"]]
        if record.outcome is None:
            return [None, None]
        stream = self._core.streams[record.stream]
        issued = stream.waiting.entries[record.id].forecasts[record.horizon]
        return [*issued.score(record.outcome, stream.draw(record.id))]

    def _final_stats(self, name: str) -> dict[str, Message]:
        stream, windows = self._core.streams[name], {}
        for horizon in stream.tracks:
            stats, window = stream.stats(horizon, fresh=True)(), window_name(name, horizon)
            if stats["pairs"] > stats["analysis"]["pairs"]:
                stats["cpa"] = self._pairs.cpa(window)
            del stats["type"]
            windows[window] = stats
        return windows


def replay(
    records: Iterable[Record],
    profile: Profile,
    delay: Delay,
    writer: PredictionWriter | None,
    observe: Callable[[Record, Message], None] | None = None,
    jobs: Jobs | None = None,
) -> tuple[dict[str, Message], list[Message]]:
    """The final `stats` of each window, by name, with the CPA of all its pairs; and the alerts.

    `observe` gets every published message, with the record whose event caused it.
    """

    def take(output: tuple[list[Any] | None, Heard]) -> None:
        row, heard = output
        if writer and row:
            writer.write(row)
        if observe:
            for record, message in heard:
                observe(record, message)

    make = partial(_Replayer, profile, delay, writer is not None, observe is not None)
    endings = spread(make, records, jobs or Jobs(), take if writer or observe else None).values()
    for ending in endings:
        take((None, ending.heard))
    alerts = sorted((alert for ending in endings for alert in ending.alerts), key=lambda a: a[0])
    windows = {name: stats for ending in endings for name, stats in ending.windows.items()}
    return windows, [alert for _, alert in alerts]
