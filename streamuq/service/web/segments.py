"""A window's segments as the dashboard lists them, with their faults, and as metrics have them."""

import heapq
import math
from collections.abc import Iterable, Iterator

from scipy.special import bdtr, ndtri

from streamuq.service.protocol.wire import Message

# The chance, for each of the two tests, that a sound window has a segment marked by it.
_FALSE_MARKS = 0.01
# Below this many pairs a bias says little, and so does the lack of a mark.
_FEW = 20
# Smaller faults go unmarked however many pairs prove them: half as many misses again as the
# level allows, and a bias of this share of the CRPS.
_MISSES, _BIAS = 1.5, 0.75
# So many segments of a window get metrics. Values that hardly recur would only come and go.
_MOST_MEASURED, _LEAST_MEASURED_PAIRS = 50, 5


def for_metrics(stats: Message) -> list[Message]:
    """The segments with the most pairs, each with its `feature` and a `label` that lasts."""
    every = (
        {"feature": feature, "label": label, **segment}
        for feature, segments in (stats.get("segments") or {}).items()
        for label, segment in _with_lasting_labels(segments)
        if segment["pairs"] >= _LEAST_MEASURED_PAIRS
    )
    return heapq.nlargest(_MOST_MEASURED, every, key=lambda segment: segment["pairs"])


def _with_lasting_labels(segments: Message) -> Iterator[tuple[str, Message]]:
    """The segments under their labels for metrics.

    A range goes by its place, since its ends move and each label would be a new series.
    """
    ranges = 0
    for label, segment in segments.items():
        is_range = segment.get("low") != segment.get("high")
        ranges += is_range
        yield f"range {ranges}" if is_range else label, segment


def judged(stats: Message) -> list[Message]:
    """Each feature with its segments. Those with `faults` come first, and so do their features."""
    features = stats.get("segments") or {}
    chance = _FALSE_MARKS / max(sum(map(len, features.values())), 1)
    listed = [
        {"feature": feature, "segments": _of_feature(feature, segments, stats, chance)}
        for feature, segments in features.items()
        if segments
    ]
    return sorted(listed, key=lambda each: not each["segments"][0]["faults"])


def _of_feature(feature: str, segments: Message, stats: Message, chance: float) -> list[Message]:
    """One feature's segments with their marks, the faulty and the biased ones first."""
    usual_bias = _median_bias(segments.values())
    # Backfilled pairs count among a segment's pairs, and were never scored.
    scored_share = min(stats["scored"] / max(sum(s["pairs"] for s in segments.values()), 1), 1)
    named = [
        (alert["detail"], alert["where"][feature])
        for alert in stats["alerts"]
        if alert["kind"] == "segment" and feature in (alert.get("where") or ())
    ]
    rows = []
    for label, segment in segments.items():
        faults = [detail for detail, value in named if _is_meant(value, label, segment)]
        scored = round(segment["pairs"] * scored_share)
        if _is_too_narrow(segment["coverage"], scored, stats["coverage_level"], chance):
            faults.append("too_narrow")
        # A bias alone is no fault, since the predictions may have learned it.
        marks = {
            "faults": list(dict.fromkeys(faults)),
            "is_biased": _is_biased(segment, usual_bias, chance),
            "is_few": segment["pairs"] < _FEW,
        }
        rows.append({"label": label, **segment, **marks})
    return sorted(rows, key=lambda row: (not row["faults"], not row["is_biased"]))


def _median_bias(segments: Iterable[Message]) -> float:
    """The bias of the segment that holds the middle pair."""
    ordered = sorted((s["bias"], s["pairs"]) for s in segments if s["bias"] is not None)
    left = sum(pairs for _, pairs in ordered) / 2
    for bias, pairs in ordered:
        if (left := left - pairs) <= 0:
            return float(bias)
    return 0.0


def _is_meant(value: object, label: str, segment: Message) -> bool:
    """Whether an alert's value, or its range, holds the middle of this segment."""
    low, high = segment.get("low"), segment.get("high")
    if low is None or high is None:
        return value == label
    if isinstance(value, list):
        start, end = value
        return bool(start <= low / 2 + high / 2 <= end)
    return isinstance(value, int | float) and low <= value <= high


def _is_too_narrow(coverage: float | None, scored: int, level: float, chance: float) -> bool:
    if coverage is None or not scored or 1 - coverage <= _MISSES * (1 - level):
        return False
    return bool(bdtr(round(coverage * scored), scored, level) < chance)


def _is_biased(segment: Message, usual_bias: float, chance: float) -> bool:
    """Whether its bias stands out both from zero and from what the other segments share."""
    bias, crps, pairs = segment["bias"], segment["crps"], segment["pairs"]
    if bias is None or not crps or pairs < _FEW:
        return False
    # A calibrated normal error has a standard deviation of this many times its CRPS.
    standard_error = math.sqrt(math.pi) * crps / math.sqrt(pairs)
    least = max(_BIAS * crps, -float(ndtri(chance / 2)) * standard_error)
    return bool(min(abs(bias), abs(bias - usual_bias)) > least)
