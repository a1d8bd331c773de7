"""The pictures of one recorded window, each with a line on how to read it."""

from collections.abc import Iterator, Sequence

import numpy as np

from streamuq import verify
from streamuq._checks import Floats
from streamuq.engine.events import Message
from streamuq.report import pictures
from streamuq.report.calibration import shares
from streamuq.report.chart import GIVEN, ISSUED, Figure, spanning, time_axis
from streamuq.report.history import history
from streamuq.report.mcb_dsc import mcb_dsc
from streamuq.report.recorder import BINS, CRPS, ERROR, PAIRS, TIME, Case, Detail
from streamuq.report.words import number

_FEWEST = 30
_FEATURES_SHOWN = 6
# The normal quantile for bands that hold 90%.
_REACH = 1.645


def figures(
    detail: Detail, stats: Message, alerts: Sequence[Message], zoned: bool
) -> Iterator[Figure]:
    """One window's charts, each with its caption.

    A picture that the data cannot support is left out. `zoned` times are shown in UTC.
    """
    cases = [case for case in detail.sample.values() if case.pit is not None]
    if stats.get("probability"):
        yield from _of_probabilities(cases)
        return
    yield _fan(detail, zoned)
    if len(detail.errors.sums):
        yield _history(detail, alerts, zoned)
    yield _last_prediction(detail)
    if detail.pits.sums.sum() >= _FEWEST:
        yield from _uniformity(detail.pits.sums)
    if len(cases) >= _FEWEST:
        yield from _curves(cases)
    split = stats["recent"]["decomposition"]
    named = {"point forecasts": split["point"], "predictions": split["issued"]}
    colours = {"point forecasts": GIVEN, "predictions": ISSUED}
    parts = {
        name: verify.Decomposition(part["crps"], part["mcb"], part["dsc"], part["unc"])
        for name, part in named.items()
        if part and part["unc"]
    }
    if parts:
        recent, chart = stats["recent"]["pairs"], mcb_dsc(parts, [colours[name] for name in parts])
        yield chart, f"The last {recent:,} pairs. Up and to the left is better."
    if stats["local"]:
        yield from _local(cases, stats["local"])


def _of_probabilities(cases: Sequence[Case]) -> Iterator[Figure]:
    """The reliability diagrams and the ROC curve, and the Brier scores' parts."""
    outcomes = np.array([case.outcome for case in cases], float)
    if len(cases) < _FEWEST or outcomes.min() == outcomes.max():
        return
    # On 0 and 1, the CRPS is the square of the probability's error.
    issued = np.abs(outcomes - np.sqrt([case.crps for case in cases])).clip(0, 1)
    named = {"as given": np.array([case.forecast for case in cases]), "as calibrated": issued}
    parts, colours = {}, (GIVEN, ISSUED)
    for (name, probabilities), colour in zip(named.items(), colours, strict=True):
        curve = verify.reliability(verify.Probabilities(probabilities), outcomes, resamples=100)
        parts[name] = verify.Decomposition(curve.score, curve.mcb, curve.dsc, curve.unc)
        chart = pictures.reliability(curve, None, colour)
        chart.title = f"Reliability {name}"
        yield chart, "On the diagonal, the event happens as often as its probability says."
    roc = pictures.uroc(verify.uroc(issued, outcomes), is_binary=True)
    yield roc, "How well the calibrated probabilities tell the event. An AUC of 0.5 is chance."
    note = "The Brier score is MCB - DSC + UNC. Up and to the left is better."
    yield mcb_dsc(parts, colours, "Brier score"), note


def _fan(detail: Detail, zoned: bool) -> Figure:
    dates = all(case.time is not None for case in detail.latest)
    cases = sorted(detail.latest, key=lambda case: case.time or 0 if dates else 0)
    chart = pictures.fan(
        np.array([case.time if dates else case.number for case in cases], float),
        dates,
        np.array([case.fan for case in cases]),
        np.array([case.forecast for case in cases]),
        np.array([case.outcome for case in cases], float),
        [case.epistemic for case in cases],
        zoned,
    )
    note = "The latest predictions. Nine outcomes in ten should lie in the pale range."
    if any(case.epistemic for case in cases):
        note += " The strip turns yellow or red where the window knew little about such a forecast."
    return chart, note


def _last_prediction(detail: Detail) -> Figure:
    last = detail.latest[-1]
    chart = pictures.band(detail.band, last.outcome)
    if last.epistemic is None:
        return chart, "The last prediction. It was made without a band."
    return chart, "The last prediction. The band is thick where few pairs resemble this forecast."


def _history(detail: Detail, alerts: Sequence[Message], zoned: bool) -> Figure:
    sums = detail.errors.sums
    # Groups are of one size, so that noise does not pass for change. The last takes the remainder.
    size = 2 if len(sums) > 48 else 1
    groups = np.add.reduceat(sums, np.arange(0, len(sums) - size + 1, size))
    sizes = groups[:, PAIRS]
    series = {
        "predictions (CRPS)": groups[:, CRPS] / sizes,
        "point forecasts (MAE)": groups[:, ERROR] / sizes,
    }
    if np.isfinite(places := groups[:, TIME] / sizes).all():
        x = time_axis(detail.period, zoned=zoned)
    else:
        places, x = sizes.cumsum() - (sizes - 1) / 2, spanning("pairs", 0, sizes.sum(), pad=0)
    chart = history("Error over time", x, places, series, alerts, "mean error")
    return chart, "Lower is better, and the gap between the lines is the gain."


def _uniformity(counts: Floats) -> Iterator[Figure]:
    total, tenths = counts.sum(), np.eye(10).repeat(BINS // 10, axis=1)
    observed, error, _ = shares(counts, tenths)
    reach = _REACH * float(np.sqrt((error**2).mean()))
    lower, upper = (max(round(total * (0.1 + side * reach)), 0) for side in (-1, 1))
    heights = (observed * total).round().astype(np.int64)
    bars = verify.PitHistogram(np.linspace(0, 1, 11), heights, lower, upper)
    note = "Flat is calibrated. A U means too narrow, a hump too wide, and a slope a bias."
    yield pictures.pit_histogram(bars), note
    observed, error, _ = shares(counts, np.tri(BINS + 1, BINS, -1))
    levels = np.linspace(0, 1, BINS + 1)
    curve = verify.PpCurve(levels, observed, levels - _REACH * error, levels + _REACH * error)
    yield (
        pictures.pp_curve(curve),
        "On the diagonal, each quantile has its share of outcomes below.",
    )


def _curves(cases: Sequence[Case]) -> Iterator[Figure]:
    forecasts, outcomes = np.array([(case.forecast, case.outcome) for case in cases]).T
    if outcomes.min() == outcomes.max():
        return
    ensemble = np.array([case.quantiles for case in cases])
    for threshold in np.unique(np.quantile(outcomes, [0.5, 0.9], method="lower")).tolist():
        curve = verify.reliability(ensemble, outcomes, threshold=threshold, resamples=100)
        note = "On the diagonal, this event happens as often as predicted."
        yield pictures.reliability(curve, threshold), note
    note = "How well forecasts order outcomes. The area is the CPA: 0.5 is chance and 1 perfect."
    yield pictures.uroc(verify.uroc(forecasts, outcomes)), note
    note = "The same for one threshold at a time. Nearer the top left corner is better."
    yield pictures.roc_movie(verify.roc_movie(forecasts, outcomes, frames=20)), note


def _slices(cases: Sequence[Case], name: str) -> dict[str, list[Case]]:
    """The commonest categories of a feature, and its quarters if it is a number."""
    slices: dict[str, list[Case]] = {}
    numeric = []
    for case in cases:
        if isinstance(value := case.features.get(name), str):
            slices.setdefault(value, []).append(case)
        elif value is not None:
            numeric.append((value, case))
    slices = dict(sorted(slices.items(), key=lambda item: -len(item[1]))[:6])
    if numeric:
        values = np.array([value for value, _ in numeric], float)
        cuts = np.unique(values)
        if len(cuts) > 4:
            cuts = np.quantile(values, [0.25, 0.5, 0.75], method="lower")
        parts = cuts.searchsorted(values)
        for part in np.unique(parts):
            inside = np.flatnonzero(parts == part)
            ends = dict.fromkeys(map(number, (values[inside].min(), values[inside].max())))
            slices[" to ".join(ends)] = [numeric[index][1] for index in inside]
    return {label: members for label, members in slices.items() if len(members) >= _FEWEST}


def _local(cases: Sequence[Case], local: Message) -> Iterator[Figure]:
    levels = np.linspace(0, 1, 41)
    present = dict.fromkeys(name for case in cases for name in case.features)
    failing = {c["feature"] for region in local["failures"] for c in region["conditions"]}
    for name in sorted(present, key=lambda name: name not in failing)[:_FEATURES_SHOWN]:
        curves = {
            label: (np.array([case.pit for case in members])[:, None] <= levels).mean(axis=0)
            for label, members in _slices(cases, name).items()
        }
        if curves:
            note = "After recalibration. A curve off the diagonal is a slice that is still off."
            yield pictures.local_pp(f"Local p-p curves by {name}", levels, curves), note
