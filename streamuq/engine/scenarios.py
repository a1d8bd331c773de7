"""The `scenarios` request: joint draws for the forecasts that wait in a stream or a pool."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamuq import joint
from streamuq._checks import Floats, shown, text, whole
from streamuq.archive.window import TIME
from streamuq.distributions import unchecked
from streamuq.engine.events import Horizon, Id, Message
from streamuq.engine.issued import Issued
from streamuq.engine.past_runs import WindowRecord, past_runs, record_of
from streamuq.engine.settings import Profile
from streamuq.engine.stream import Stream
from streamuq.engine.track import Track
from streamuq.errors import InputError

MOST_ROWS, MOST_VALUES = 10_000, 1_000_000
_COUNT = 100
# One run has no ranks.
_FEWEST_RUNS = 2


class Streams(Protocol):
    """What the request needs of a core."""

    profile: Profile
    set_aside: dict[str, str]

    def names(self) -> Iterator[str]: ...

    def stream(self, name: str) -> Stream: ...


class _Row(NamedTuple):
    """A waiting forecast that is drawn for."""

    stream: str
    id: Id
    horizon: Horizon
    issued: Issued


class _Window(NamedTuple):
    """A window with all that waits in it."""

    stream: Stream
    horizon: Horizon
    waiting: list[tuple[Id, Issued]]  # oldest first
    rows: int  # how many of the newest are drawn for


def scenarios(core: Streams, request: Mapping[str, Any]) -> Callable[[], Message]:
    """Check the request and capture the streams; the returned call draws, on any thread."""
    subject, streams = _subject(core, request)
    settings = streams[0].settings
    count = _whole(request, "count", 1, 2**63 - 1) or _COUNT
    seed = _whole(request, "seed", 0, 2**63 - 1)
    last = _whole(request, "last", 1, 2**63 - 1)
    windows = [window for stream in streams for window in _windows(stream, last)]
    _check_size(sum(window.rows for window in windows), count)
    rows = [
        _Row(stream.name, id, horizon, issued)
        for stream, horizon, waiting, size in windows
        for id, issued in waiting[-size:]
    ]
    records = [record_of(w.stream.tracks[w.horizon], w.waiting, w.rows) for w in windows]
    head = {"type": "scenarios", **subject, "count": count, "levels": list(settings.levels)}
    return partial(_drawn, head | {"seed": settings.seed if seed is None else seed}, rows, records)


def _whole(request: Mapping[str, Any], name: str, least: int, most: int) -> int | None:
    return None if request.get(name) is None else whole(name, request[name], least, most)


def _subject(core: Streams, request: Mapping[str, Any]) -> tuple[Message, list[Stream]]:
    stream, pool = request.get("stream"), request.get("pool")
    if stream is None and pool is None:
        raise InputError("the request needs the field 'stream' or 'pool'", "missing_field")
    if stream is not None and pool is not None:
        raise InputError("name either a stream or a pool, not both")
    if pool is None:
        return {"stream": stream, "pool": None}, [core.stream(text("stream", stream))]
    pool = text("pool", pool)
    for name in core.set_aside:
        if core.profile.home(name) == pool:
            cause = f"the pool's stream {shown(name)} is set aside; resume, reset or delete it"
            raise InputError(cause, "set_aside")
    names = sorted(name for name in core.names() if core.profile.of(name).pool == pool)
    if not names:
        raise InputError(f"no stream is in the pool {shown(pool)} yet", "unknown_pool")
    return {"stream": None, "pool": pool}, [core.stream(name) for name in names]


def _windows(stream: Stream, last: int | None) -> Iterator[_Window]:
    found: dict[Horizon, list[tuple[Id, Issued]]] = defaultdict(list)
    for id, entry in stream.waiting.entries.items():
        for horizon, issued in entry.forecasts.items():
            found[horizon].append((id, issued))
    for horizon in sorted(found, key=lambda h: (isinstance(h, str), h or 0, h is not None)):
        waiting = sorted(found[horizon], key=lambda item: item[1].seq)
        if all(issued.time is not None for _, issued in waiting):
            waiting.sort(key=lambda item: item[1].time or 0.0)
        if last or horizon is None:
            yield _Window(stream, horizon, waiting, min(last or len(waiting), len(waiting)))
        elif not _is_overtaken(waiting[-1][1], stream.tracks[horizon]):
            yield _Window(stream, horizon, waiting, 1)


def _is_overtaken(issued: Issued, track: Track) -> bool:
    """Whether a later run has had its outcome at this horizon, while this one's never came."""
    pairs = track.learner.window.rows
    if issued.time is None or not len(pairs) or pairs.item(-1, TIME) <= issued.time:
        return False
    # History without times stands at its arrival, which says nothing.
    return bool(np.isfinite(track.statistics.pits()[-1:]).any())


def _check_size(rows: int, count: int) -> None:
    if count > joint.MOST_SCENARIOS:
        raise InputError(f"count is {count:,}; the limit is {joint.MOST_SCENARIOS:,}", "limit")
    if rows > MOST_ROWS:
        raise InputError(
            f"there are {rows:,} forecasts to draw for; the limit is {MOST_ROWS:,}. "
            "Lower last, or ask for one stream",
            "limit",
        )
    if rows * count > MOST_VALUES:
        raise InputError(
            f"{count:,} scenarios of {rows:,} forecasts are {rows * count:,} values; the limit is "
            f"{MOST_VALUES:,}. Lower count to {MOST_VALUES // rows:,}, or lower last",
            "limit",
        )


def _drawn(head: Message, rows: Sequence[_Row], records: Sequence[WindowRecord]) -> Message:
    count = head["count"]
    if not rows:
        return head | {"rows": [], "total": None, "template": "assumed", "runs": 0, "members": 0}
    template, source = _template(rows, records, count)
    marginals = np.array([joint.marginal(row.issued.prediction, count) for row in rows])
    drawn = joint.shuffled(marginals, template, [ascii(row[:3]) for row in rows], head["seed"])
    listed = [
        {
            "stream": stream,
            "id": id,
            "horizon": horizon,
            "time": issued.time,
            "forecast": issued.forecast,
            "scenarios": values,
        }
        for (stream, id, horizon, issued), values in zip(rows, drawn.tolist(), strict=True)
    ]
    # As in `marginal`, each scenario stands for the middle of a slice of probability.
    total = np.quantile(drawn.sum(axis=0), head["levels"], method="hazen")
    return head | {"rows": listed, "total": total.tolist(), **source}


def _template(
    rows: Sequence[_Row], records: Sequence[WindowRecord], count: int
) -> tuple[Floats, Message]:
    members = [_point_members(row.issued) for row in rows]
    shared = sorted(set(members[0]).intersection(*members))
    if joint.prefers_members(len(shared), count):
        template = np.array([[own[name] for name in shared] for own in members])
        return template, {"template": "members", "runs": 0, "members": len(shared)}
    template = past_runs(records, count)
    if (runs := template.shape[1]) < _FEWEST_RUNS:
        return np.full((len(rows), 1), math.nan), {"template": "assumed", "runs": 0, "members": 0}
    return template, {"template": "past_runs", "runs": runs, "members": 0}


def _point_members(issued: Issued) -> dict[str, float]:
    _, points = unchecked.memo(issued.prediction).get("members", (None, ()))
    return {name: value for name, value, _ in points}
