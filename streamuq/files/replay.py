"""Run records through the engine, with no server."""

from array import array
from collections import defaultdict
from collections.abc import Iterable

from streamuq import verify
from streamuq.engine.core import Core, completed
from streamuq.engine.events import Horizon, Message, window_name
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.files.live import as_live
from streamuq.files.predictions import PredictionWriter
from streamuq.files.records import Record
from streamuq.monitor.cases import defined


def replay(
    records: Iterable[Record], profile: Profile, delay: int, writer: PredictionWriter | None
) -> tuple[dict[str, Message], list[Message]]:
    """The final `stats` of each window, by name, with the CPA of all its pairs; and the alerts."""
    core = Core(profile)
    alerts = []
    pairs: dict[tuple[str, Horizon], array[float]] = defaultdict(lambda: array("d"))
    for record, event in as_live(records, delay):
        answer = core.process(event, record.time or 0.0)
        reply = completed(answer.reply)
        if reply["type"] == "error":
            raise InputError(f"line {record.line}: {reply['message']}")
        for message in answer.news:
            if message["type"] == "score":
                key = message["stream"], message["horizon"]
                pairs[key].extend((message["forecast"], message["outcome"]))
            elif message["type"] == "alert":
                alerts.append(message)
        if writer and reply["type"] == "prediction":
            writer.write(record, reply, _scores(core, record, answer.news))

    results = {}
    for name, stream in core.streams.items():
        for horizon in stream.tracks:
            stats, values = stream.stats(horizon, fresh=True)(), pairs[name, horizon]
            if stats["pairs"] > stats["analysis"]["pairs"]:
                stats["cpa"] = defined(verify.cpa(values[::2], values[1::2]))
            del stats["type"]
            results[window_name(name, horizon)] = stats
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
