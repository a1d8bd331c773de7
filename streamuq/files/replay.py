"""Run records through the engine, with no server."""

from collections.abc import Callable, Iterable

from streamuq.engine.core import Core, completed
from streamuq.engine.events import Message, window_name
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.files.live import Delay, as_live
from streamuq.files.ordering import scratch_database
from streamuq.files.predictions import PredictionWriter
from streamuq.files.records import Record
from streamuq.files.spill import Spill


def replay(
    records: Iterable[Record],
    profile: Profile,
    delay: Delay,
    writer: PredictionWriter | None,
    observe: Callable[[Record, Message], None] | None = None,
) -> tuple[dict[str, Message], list[Message]]:
    """The final `stats` of each window, by name, with the CPA of all its pairs; and the alerts.

    `observe` gets every published message, with the record whose event caused it.
    """
    core = Core(profile)
    alerts = []
    with scratch_database() as database:
        pairs = Spill(database)
        for record, event in as_live(records, delay):
            answer = core.process(event, record.time or 0.0)
            reply = completed(answer.reply)
            if reply["type"] == "error":
                raise InputError(f"line {record.line}: {reply['message']}")
            for message in answer.news:
                if message["type"] == "score":
                    window = window_name(message["stream"], message["horizon"])
                    pairs.add(window, message["forecast"], message["outcome"])
                elif message["type"] == "alert":
                    alerts.append(message)
                if observe:
                    observe(record, message)
            if writer and reply["type"] == "prediction":
                writer.write(record, reply, _scores(core, record, answer.news))

        results = {}
        for name, stream in core.streams.items():
            for horizon in stream.tracks:
                stats, window = stream.stats(horizon, fresh=True)(), window_name(name, horizon)
                if stats["pairs"] > stats["analysis"]["pairs"]:
                    stats["cpa"] = pairs.cpa(window)
                del stats["type"]
                results[window] = stats
    return results, alerts


def _scores(core: Core, record: Record, news: list[Message]) -> list[float | None]:
    """The CRPS and PIT that a row will get, known early so that rows can be written in order."""
    for message in news:
        if message["type"] == "score":
            return [message["crps"], message["pit"]]
    if record.outcome is None:
        return [None, None]
    stream = core.streams[record.stream]
    issued = stream.waiting.entries[record.id].forecasts[record.horizon]
    return [*issued.scores(record.outcome, stream.draw(record.id))[:2]]
