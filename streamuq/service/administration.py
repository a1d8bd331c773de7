"""Requests about whole streams: list, export, import, reset and delete."""

from typing import Any

import msgpack

from streamuq._checks import text, whole
from streamuq._stored import from_document, pack, to_document
from streamuq.engine.core import Core
from streamuq.engine.events import Event, Message, required
from streamuq.engine.stream import Stream
from streamuq.errors import InputError, StoreError
from streamuq.methods.inputs import Inputs

PAGE = 1000


def existing(core: Core, request: Message) -> Stream:
    stream = core.streams.get(text("stream", required(request, "stream")))
    if stream is None:
        raise InputError("no event has named this stream yet", "unknown_stream")
    return stream


def listing(core: Core, request: Message) -> Message:
    """A page of streams in order of name, starting after the name in `after`."""
    after = text("after", request["after"]) if request.get("after") else ""
    limit = whole("limit", request.get("limit", PAGE), 1, PAGE)
    rows = []
    for name in sorted(name for name in core.streams if name > after)[:limit]:
        stream = core.streams[name]
        tracks = stream.tracks.values()
        rows.append(
            {
                "stream": name,
                "horizons": len(tracks),
                "n": sum(len(track.learner.window) for track in tracks),
                "pairs": sum(track.scorecard.pairs for track in tracks),
                "waiting": len(stream.waiting.entries),
                "alerts": [alert["kind"] for alert in stream.alerting.firing()],
            }
        )
    return {"type": "streams", "streams": rows}


def exported(core: Core, request: Message) -> Message:
    stream = existing(core, request)
    document = to_document("stream", {"name": stream.name, "state": stream.state()})
    return {"type": "export", "stream": stream.name, "data": document}


def replacement(core: Core, request: Message, news: list[Message]) -> Stream | None:
    """What a stream becomes after an import, a reset or a deletion. The core is not changed."""
    name = text("stream", required(request, "stream"))
    if request["type"] == "import":
        if name in core.streams:
            raise InputError("the stream exists; delete it first, or use another name", "conflict")
        core.check_room()
        return _imported(core, name, required(request, "data"))
    old = core.new_stream(name, existing(core, request).state())
    old.alerting.withdraw(True, news)
    if request["type"] == "delete":
        return None
    # Numbering goes on, so that subscribers notice nothing amiss.
    new = core.new_stream(name)
    new.seq, new.alerting.seq, new.alerting.log = old.seq, old.alerting.seq, old.alerting.log
    return new


def _imported(core: Core, name: str, data: Any) -> Stream:
    if not isinstance(data, bytes):
        raise InputError("data must be the bytes of an export")
    try:
        _rehearse(core.new_stream(name, from_document(data, "stream", "the export")["state"]))
        stream = core.new_stream(name, from_document(data, "stream", "the export")["state"])
    except StoreError as error:
        raise InputError(str(error)) from None
    except Exception as error:
        raise InputError(f"the export does not hold a valid stream ({error!r})") from None
    return stream


def _rehearse(stream: Stream) -> None:
    """Put a copy through its paces, so that a state that does not hold together fails here."""
    news: list[Message] = []
    for id in list(stream.waiting.entries)[-100:]:
        stream.handle(Event("outcome", stream.name, id, None, None, Inputs(0.0), 0.0), 0.0, news)
    for horizon in {h for entry in stream.waiting.entries.values() for h in entry.forecasts}:
        stream.stats(horizon, fresh=False)
    for number, horizon in enumerate(list(stream.tracks)):
        for kind in ("forecast", "outcome"):
            stream.handle(
                Event(kind, stream.name, f"\0{number}", horizon, None, Inputs(0.0), 0.0), 0.0, news
            )
        news.append(stream.stats(horizon, fresh=number == 0)())
    stream.alerting.tick(1e18, news)
    stream.alerting.withdraw(True, news)
    msgpack.packb([news, stream.alerting.log])
    pack(stream.state())
