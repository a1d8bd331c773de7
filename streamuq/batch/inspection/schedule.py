"""A table's streams, horizons and step, and what one of its rows would know, in words."""

from collections.abc import Sequence

import numpy as np

from streamuq._durations import DAY, Span
from streamuq.files.lines import shown_line
from streamuq.files.records import IN_TURN
from streamuq.files.times.dates import written
from streamuq.files.times.spans import Gaps
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

_NAMES_SHOWN = 6
# The example is two thirds through the longest window, but no later than this forecast of it.
_LATEST_EXAMPLE = 200


def overview(timeline: Timeline) -> list[str]:
    """A line each for the forecasts, the streams, the horizons and the step."""
    labels = timeline.labels
    used = sorted({horizon for _, horizon in timeline.tracks.values})
    horizons = [str(h) for code in used if (h := labels.horizons.values[code]) is not None]
    horizons.sort(key=lambda label: (label[:1] != "-", len(label), label))
    return [
        f"Forecasts: {timeline.forecasts:,}",
        f"Streams: {_listed(labels.streams.values)}",
        f"Horizons: {_listed(horizons) if horizons else 'one window for all'}",
        f"Step: {timeline.assumed()['step'] or _step(timeline)}",
    ]


def _listed(labels: Sequence[str]) -> str:
    more = ", ..." if len(labels) > _NAMES_SHOWN else ""
    return f"{len(labels):,} ({', '.join(labels[:_NAMES_SHOWN])}{more})"


def _step(timeline: Timeline) -> Span | str:
    """The step in time of the longest window's first rows, or words that stand for it."""
    timing = timeline.timing
    if timing.kind != IN_TURN:
        return "it differs between the streams"
    if not (timing.dated or timing.counted):
        return "one row, since the rows have no times"
    events, gaps = _longest_window(timeline), Gaps()
    for time in np.unique(events.target[np.isfinite(events.target)]).tolist():
        gaps.see(time, timing.usual_offset)
    return gaps.step(timing.dated, False, DAY if timing.dated else 1).length


def _longest_window(timeline: Timeline) -> Events:
    """The longest window's events, up to the forecast that serves as the example."""
    track = int(timeline.track_sizes.argmax())
    wanted, parts = min(2 * int(timeline.track_sizes[track]) // 3, _LATEST_EXAMPLE), []
    for block in timeline.blocks():
        own = block.take(block.track == track)
        if len(forecasts := np.flatnonzero(own.is_forecast)) > wanted:
            parts.append(own.take(slice(0, forecasts[wanted] + 1)))
            break
        parts.append(own)
        wanted -= len(forecasts)
    return Events.joined(parts)


def example(timeline: Timeline, noun: str) -> str:
    """When one row was issued, for when, and knowing which outcomes. A row is called `noun`."""
    events, timing, labels = _longest_window(timeline), timeline.timing, timeline.labels
    row, known = events.take(slice(-1, None)), events.take(~events.is_forecast)
    has_times = (timing.dated or timing.counted) and bool(np.isfinite(row.target[0]))

    def when(time: float) -> str:
        text = written(float(time), timing.dated)
        return f"step {text}" if not timing.dated else f"{text} UTC" if timing.zoned else text

    issued = "just before its time" if has_times else "in its turn"
    if timing.kind != IN_TURN and has_times:
        issued = f"at {when(row.issued[0])}"
    target = f", for {when(row.target[0])}" if has_times else ""
    knows = "no outcome"
    if count := len(np.unique(known.row)):
        latest = f"that of {noun} {shown_line(int(known.line[-1]), labels.files)}"
        if has_times and np.isfinite(known.target).any():
            latest = f"for {when(np.nanmax(known.target))}"
        knows = (
            f"one outcome, {latest}" if count == 1 else f"{count:,} outcomes, the latest {latest}"
        )
    line = shown_line(int(row.line[0]), labels.files)
    return (
        f"The forecast {row.forecast[0]:g} in {noun} {line} (stream "
        f"{labels.streams.values[row.stream[0]]}) is issued {issued}{target}. Of its window it "
        f"knows {knows}."
    )
