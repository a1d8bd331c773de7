"""Requests about whole streams: list, export, import, reset, resume and delete."""

import heapq
from typing import Any

import msgpack

from streamuq._checks import shown, text, whole
from streamuq._stored import from_document, pack, to_document
from streamuq._undo import Undo
from streamuq.calibration.inputs import Inputs
from streamuq.engine.core import Core
from streamuq.engine.events import Event, Horizon, Id, Message, required
from streamuq.engine.issued import listed
from streamuq.engine.join import Join
from streamuq.engine.stream import Stream
from streamuq.errors import InputError, StoreError
from streamuq.service.node.set_aside import SetAside
from streamuq.store.journal import Journal

PAGE = 1000


def existing(core: Core, request: Message) -> Stream:
    return core.stream(text("stream", required(request, "stream")))


def listing(journal: Journal, core: Core, request: Message) -> Message:
    """A page of streams in order of name, starting after the name in `after`."""
    after = text("after", request["after"]) if request.get("after") else ""
    limit = whole("limit", request.get("limit", PAGE), 1, PAGE)
    rows = []
    for name in heapq.nsmallest(limit, filter(after.__lt__, core.names())):
        card = journal.card(name)
        rows.append(
            {
                "stream": name,
                "horizons": len(card.windows),
                "n": sum(window.n for window in card.windows),
                "pairs": sum(window.pairs for window in card.windows),
                "waiting": card.waiting,
                "alerts": [alert["kind"] for alert in card.firing],
            }
        )
    return {"type": "streams", "streams": rows}


def exported(core: Core, aside: SetAside, request: Message) -> Message:
    name = text("stream", required(request, "stream"))
    if name in aside.kept:
        document = to_document("stream that was set aside", vars(aside.kept[name]))
    else:
        document = to_document("stream", {"name": name, "state": core.stream(name).state()})
    return {"type": "export", "stream": name, "data": document}


def replacement(
    core: Core, aside: SetAside, request: Message, news: list[Message]
) -> Stream | None:
    """What a stream becomes by an administrative request. The core is not changed."""
    kind, name = request["type"], text("stream", required(request, "stream"))
    keep_window = request.get("keep_window", False) if kind == "reset" else False
    if not isinstance(keep_window, bool):
        raise InputError(f"keep_window must be true or false, got {shown(keep_window)}")
    if kind == "import":
        if core.has(name) or name in aside.kept:
            raise InputError("the stream exists; delete it first, or use another name", "conflict")
        core.check_room()
        return _imported(core, name, required(request, "data"))
    if name in aside.kept and not keep_window:
        if kind == "resume":
            return _resumed(core, name, aside)
        return core.new_stream(name) if kind == "reset" else None
    current = core.stream(name)
    if kind == "resume":
        raise InputError("this stream is not set aside", "conflict")
    old = Stream(name, current.settings)
    old.restore(current.state())
    if keep_window:
        old.reset_statistics()
        return old
    old.alerting.withdraw(True, news)
    if kind == "delete":
        return None
    # Numbering goes on, so that subscribers notice nothing amiss.
    new = core.new_stream(name)
    new.seq, new.alerting.seq, new.alerting.log = old.seq, old.alerting.seq, old.alerting.log
    return new


def _resumed(core: Core, name: str, aside: SetAside) -> Stream:
    try:
        return core.new_stream(name, aside.kept[name].recovered(name, skipping=True))
    except Exception as error:
        raise InputError(
            f"the stream cannot be resumed ({error}); reset it, or delete it and import a backup"
        ) from None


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

    def send(kind: str, id: Id, horizon: Horizon = None) -> None:
        event = Event(kind, stream.name, id, horizon, None, Inputs(0.0), 0.0)
        Join(stream, 0.0, news, Undo()).apply(event)

    for id in list(stream.waiting.entries)[-100:]:
        send("outcome", id)
    for horizon in {h for entry in stream.waiting.entries.values() for h in entry.forecasts}:
        stream.stats(horizon, fresh=False)
    for number, horizon in enumerate(list(stream.tracks)):
        for kind in ("forecast", "outcome"):
            send(kind, f"\0{number}", horizon)
        news.append(stream.stats(horizon, fresh=number == 0)())
    stream.alerting.tick(1e18, news, Undo())
    stream.alerting.withdraw(True, news)
    msgpack.packb([[*map(listed, news)], stream.alerting.log])
    pack(stream.state())
