"""Whether the columns that were taken for the forecasts and the outcomes behave like them."""

import re
from collections.abc import Iterator

import numpy as np

from streamuq._checks import Floats
from streamuq.columns.grouping import first_alike
from streamuq.files import names
from streamuq.files.evidence import misfits
from streamuq.files.evidence.derived import copies, correlation, is_error, matches
from streamuq.files.evidence.doubt import Doubt
from streamuq.files.evidence.misfits import ENOUGH, FEWEST, distance
from streamuq.files.evidence.sample import Sample

# These only break ties that the values leave.
_BOUND = re.compile(r"(?<![a-z])(low|upp|high|(lo|hi|min|max|lb|ub)(?![a-z])|[pq]\d)").search
_ERROR = re.compile(r"err|resid|diff|bias|delta|miss").search
_NAME_THEM = "Name the right columns with --forecast and --outcome."


def doubts(sample: Sample) -> Iterator[Doubt]:
    """Doubts that the chosen columns hold forecasts and outcomes, at most one for each model."""
    places, outcomes = sample.places.forecasts, sample.pairs.outcome
    if np.isfinite(outcomes).sum() < FEWEST:
        return
    if len(places) == 1:
        if doubt := _of_one_model(sample, sample.header[places[0]]):
            yield doubt
        return
    for place in places:
        values = sample.numbers(place)
        fault = misfits.of(values, outcomes, False) or _copied(values, outcomes)
        if fault := fault or _as_covariate(sample, place):
            finding = f"{sample.header[place]!r} was taken for a model's forecasts, but {fault}."
            yield Doubt(finding, otherwise="Name one model with --forecast.")


def _copied(values: Floats, outcomes: Floats) -> str | None:
    is_copy = len(np.unique(outcomes[np.isfinite(outcomes)])) > 3 and copies(values, outcomes)
    return "is a copy of the outcome" if is_copy else None


def _as_covariate(sample: Sample, place: int) -> str | None:
    """Why one of several models may be none. A poor model still changes with its cutoff."""
    pairs, values = sample.pairs, sample.numbers(place)
    # Each line has a pair for each model.
    rows = np.unique(pairs.line, return_index=True)[1]
    rows = rows[np.isfinite(values + pairs.outcome + pairs.target)[rows]]
    values, outcomes = values[rows], pairs.outcome[rows]
    if len(rows) < 2 * ENOUGH or _is_flat(values) or correlation(values, outcomes) > 0.3:
        return None
    best = max(correlation(sample.numbers(p)[rows], outcomes) for p in sample.places.forecasts)
    if best < 0.6 or distance(values, outcomes) <= misfits.spread(outcomes):
        return None
    series = [sample.codes(own)[rows] for own in sample.places.stream]

    def is_constant_within(times: Floats) -> bool:
        return bool((values == values[first_alike(np.nan_to_num(times), *series)]).all())

    is_static = is_constant_within(np.zeros(len(rows)))
    is_by_time = is_constant_within(pairs.target[rows])
    if is_static or (is_by_time and not is_constant_within(pairs.issued[rows])):
        return "may be a covariate: it does not follow the outcome, as another model does"
    return None


def _is_loose(sample: Sample, role: str, name: str) -> bool:
    """Whether a column was guessed from one word of its name, as `forecast_id` would be."""
    is_plain = names.bare(re.sub(r"[(\[].*", "", name)) in names.OBVIOUS[role]
    return not (getattr(sample.given, role) or is_plain) and bool(names.obvious(role, [name]))


def _of_one_model(sample: Sample, name: str) -> Doubt | None:
    """The first doubt, if any, about the forecasts and the outcomes of a table of one model."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    is_loose = _is_loose(sample, "forecast", name)
    loose_outcome = _is_loose(sample, "outcome", sample.outcome_name)
    fault = misfits.of(forecasts, outcomes, is_loose)
    rivals = _rival_forecasts(sample)
    if (loose_outcome or not rivals) and (doubt := _of_outcomes(sample, fault, loose_outcome)):
        return doubt
    remedies = [{"forecast": sample.header[place]} for place in rivals[:2]]
    taken = f"{name!r} was taken for the forecast, but"
    if fault:
        # In another unit, a forecast still follows the outcome.
        follows = correlation(forecasts, outcomes) > 0.5 and not misfits.is_counter(forecasts)
        is_long = np.isfinite(outcomes).sum() >= ENOUGH
        is_certain = is_loose and not follows and (is_long or misfits.is_counter(forecasts))
        advice = "Check the units, or name the right columns with --forecast and --outcome."
        otherwise = advice if follows else _NAME_THEM
        refutes = [] if follows and is_long and not is_loose else ["forecast"]
        return Doubt(f"{taken} {fault}.", remedies, "Try", otherwise, refutes, is_certain)
    if misfits.is_copy(sample.pairs, is_loose):
        finding = f"{taken} equals the outcome {sample.outcome_name!r}: too good to be true."
        return Doubt(finding, remedies, "Try", _NAME_THEM, ["forecast"], is_loose)
    if fault := misfits.too_good(sample.pairs):
        return Doubt(f"The result is too good to be true: {fault}.", otherwise=_NAME_THEM)
    if _is_climatology(sample) and not is_loose:
        return None
    if doubt := _beside_forecast_and_error(sample, name, rivals):
        return doubt
    if sample.given.forecast and not (rivals and _is_useless(sample, rivals[0])):
        return None
    return _beside_rivals(sample, name, rivals, is_loose) or _as_error(sample, name, is_loose)


def _rival_forecasts(sample: Sample) -> list[int]:
    """The unused columns that could be the forecasts, the nearest to the outcomes first."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    own = distance(forecasts, outcomes)
    limit = 0.9 * own if own else np.inf
    far = {place: distance(sample.numbers(place), outcomes) for place in sample.numeric}
    near = sorted((place for place in far if far[place] < limit), key=far.__getitem__)

    def may_forecast(values: Floats) -> bool:
        if misfits.of(values, outcomes, True) or copies(values, outcomes) or _is_flat(values):
            return False
        # A forecast and its error add up to the outcome. Only the level tells which is which.
        others = [forecasts, *map(sample.numbers, near[:5])]
        return _has_level(values, outcomes) or not any(
            is_error(values, other, outcomes) for other in others if other is not values
        )

    def is_bound(rank: int) -> bool:
        values, nearer = sample.numbers(near[rank]), map(sample.numbers, near[:rank])
        return any(
            _side(values, other) and correlation(values, other) > 0.8
            for other in nearer
            if not copies(other, outcomes)
        )

    return [
        p for k, p in enumerate(near[:5]) if may_forecast(sample.numbers(p)) and not is_bound(k)
    ]


def _is_flat(values: Floats) -> bool:
    return bool(np.nanmin(values) == np.nanmax(values))


def _is_row_number(values: Floats) -> bool:
    return ENOUGH <= len(np.unique(values)) == len(values) and misfits.is_counter(values)


def _has_level(values: Floats, outcomes: Floats) -> bool:
    """Whether the outcomes keep away from 0, and the values with them, as errors would not."""
    level, both = np.nanmean(outcomes), np.isfinite(values - outcomes)
    one_sign = abs(level) > 0.9 * np.nanmean(np.abs(outcomes))
    return bool(one_sign and abs(values[both].mean() - level) < abs(level) / 4)


def _is_useless(sample: Sample, rival: int) -> bool:
    """Whether the forecasts do no better than a constant, and far worse than the rival."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    own, spread = distance(forecasts, outcomes), misfits.spread(outcomes)
    other = distance(sample.numbers(rival), outcomes)
    count = int(np.isfinite(outcomes).sum())
    if _is_row_number(forecasts):
        return own > 1.5 * other
    if own > 10 * max(spread, other) > 0 and count < ENOUGH:
        return True
    # A weak or biased forecast still follows the outcomes, more than chance would.
    follows = correlation(forecasts, outcomes) > min(0.5, 4 / np.sqrt(count))
    return own > 0.9 * spread > other and own > 1.5 * other and not follows


def _is_climatology(sample: Sample) -> bool:
    """Whether the forecasts are one number amid the outcomes."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    return _is_flat(forecasts) and distance(forecasts, outcomes) < 1.2 * misfits.spread(outcomes)


def _beside_rivals(sample: Sample, name: str, rivals: list[int], is_loose: bool) -> Doubt | None:
    """A doubt if the forecasts are useless beside the best rival column, or a bound of it."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    if not rivals or not distance(forecasts, outcomes):
        return None
    rival, values = sample.header[rivals[0]], sample.numbers(rivals[0])
    is_long = np.isfinite(outcomes).sum() >= ENOUGH
    times_worse = distance(forecasts, outcomes) / distance(values, outcomes)
    if _is_useless(sample, rivals[0]):
        fault, is_plain = f"does not follow the outcome, as {rival!r} does", times_worse > 5
    elif (side := _side(forecasts, values)) and (times_worse > 1.4 or is_loose):
        # A forecast between its own bounds is no bound, however biased it is.
        near = (
            own for own in map(sample.numbers, sample.numeric) if correlation(own, values) > 0.8
        )
        reach = 3 * distance(forecasts, values)
        if any(_side(own, forecasts) == side and distance(own, forecasts) < reach for own in near):
            return None
        fault = f"lies {side} {rival!r} like a bound, and further from the outcome"
        is_plain = bool(_BOUND(name.lower())) or times_worse > 10
    else:
        return None
    if not (is_long or is_loose or (times_worse > 10 and _is_useless(sample, rivals[0]))):
        return None
    is_plain = (is_plain or (is_long and times_worse > 1.4)) and not _is_climatology(sample)
    refutes = ["forecast"] if is_loose and is_plain else []
    finding = f"{name!r} was taken for the forecast, but {fault}."
    return Doubt(finding, [{"forecast": rival}], "Try", _NAME_THEM, refutes)


def _beside_forecast_and_error(sample: Sample, name: str, rivals: list[int]) -> Doubt | None:
    """A doubt if the forecasts are useless or a bound, and another column's errors are given.

    Without a level, nothing tells that column from its errors, so neither is suggested.
    """
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    if np.isfinite(outcomes).sum() < ENOUGH:
        return None
    columns = {place: sample.numbers(place) for place in sample.numeric}
    others = [p for p, values in columns.items() if not copies(values, outcomes)]
    best = min(others, key=lambda place: distance(columns[place], outcomes), default=None)
    if best is None or best in rivals:
        return None
    is_further = distance(forecasts, outcomes) > 1.4 * distance(columns[best], outcomes)
    if _is_useless(sample, best):
        fault = "does not follow the outcome"
    elif is_further and (side := _side(forecasts, columns[best])):
        fault = f"lies {side} {sample.header[best]!r} like a bound"
    else:
        return None
    if any(is_error(values, forecasts, outcomes) for values in columns.values()):
        return None
    for place in others:
        if place != best and matches(columns[place], outcomes - columns[best]):
            pair = " and ".join(repr(sample.header[own]) for own in sorted((best, place)))
            finding = (
                f"{name!r} was taken for the forecast, but {fault}. {pair} "
                "add up to the outcome, as a forecast and its error do."
            )
            return Doubt(finding, otherwise=_NAME_THEM)
    return None


def _side(values: Floats, others: Floats) -> str | None:
    """Which side of the others the values always keep to."""
    gaps = (values - others)[np.isfinite(values - others)]
    if 2 * np.count_nonzero(gaps) <= len(gaps):
        return None
    return "below" if gaps.max() <= 0 else "above" if gaps.min() >= 0 else None


def _as_error(sample: Sample, name: str, is_loose: bool) -> Doubt | None:
    """A doubt if the forecasts are the errors of a column that is nearer to the outcomes."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    own, is_called_so = distance(forecasts, outcomes), is_loose and bool(_ERROR(name.lower()))
    for place in sample.numeric:
        other, values = sample.header[place], sample.numbers(place)
        is_nearer = distance(values, outcomes) < own and not _ERROR(other.lower())
        if (is_called_so or (is_nearer and len(sample) >= ENOUGH)) and is_error(
            forecasts, values, outcomes
        ):
            finding = f"{name!r} was taken for the forecast, but may be the error of {other!r}."
            return Doubt(finding, [], "", _NAME_THEM, ["forecast"], is_called_so)
    return None


def _of_outcomes(sample: Sample, fault: str | None, is_loose: bool) -> Doubt | None:
    """A doubt if the outcomes are to blame for a `fault`, or are something else beside a rival."""
    forecasts, outcomes = sample.pairs.forecast, sample.pairs.outcome
    if not (fault or is_loose):
        return None
    own = distance(forecasts, outcomes)
    if _is_row_number(outcomes) and own > misfits.spread(outcomes) / 2:
        fault = fault or "counts the rows"
    # Bounds and other models are near the forecasts too, so only a lone rival is suggested.
    rivals = [
        place
        for place in (sample.numeric if sample.places.outcome is not None else ())
        if 0 < distance(values := sample.numbers(place), forecasts) < own / 2
        and correlation(values, forecasts) > 0.3
        and (len(sample) < ENOUGH or not _side(values, forecasts))
    ]
    is_error_column = any(is_error(outcomes, forecasts, sample.numbers(p)) for p in rivals)
    is_unrelated = len(sample) >= ENOUGH / 2 and correlation(forecasts, outcomes) < 0.3
    is_odd = misfits.is_counter(outcomes) and not misfits.is_counter(forecasts)
    if rivals and not fault and not (is_error_column or is_unrelated):
        return None
    if not rivals and not (fault and is_loose and is_odd):
        return None
    finding = (
        f"{sample.outcome_name!r} was taken for the outcome, but is nothing like the forecast: "
        f"{misfits.extent(outcomes)} against {misfits.extent(forecasts)}."
    )
    remedies = [{"outcome": sample.header[rivals[0]]}] if len(rivals) == 1 else []
    is_refuted = bool(fault or is_error_column)
    refutes = ["outcome"] if is_refuted and (is_loose or is_odd) else []
    return Doubt(finding, remedies, "Try", _NAME_THEM, refutes, is_loose)
