"""The next step for a table's owner, given its verdict."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamuq.batch.fleet.coverage import TOO_NARROW, TOO_WIDE, UNKNOWN, YES
from streamuq.calibration.support import BINARY
from streamuq.engine.settings import Settings
from streamuq.methods.neural.method import NEURAL

Verdict = Mapping[str, Any]
# A window with fewer pairs gains from a pool, if that has so many windows.
_SHORT, _FEWEST_WINDOWS = 100, 5
# From so many pairs on, it is not their number that leaves a doubt.
PLENTY = 1000
_ENOUGH_PERIODS = 24
MORE_FEATURES = "Add to `--features` anything else that was known at issue, such as a promotion."


def _is_narrow_while_young(verdict: Verdict) -> bool:
    """Whether short windows miss too often, and long ones are not known to."""
    narrow = [age for age in verdict["ages"] if age["calibrated"] == TOO_NARROW]
    return all(age["low"] < _SHORT for age in narrow or verdict["ages"])


def _for_a_gap(word: str, settings: Sequence[Settings]) -> tuple[str, str]:
    fault = {
        TOO_NARROW: "The errors are larger than their past suggests.",
        TOO_WIDE: "The errors are smaller than their past suggests.",
    }.get(word, "The coverage comes and goes.")
    if any(own.support == BINARY or own.order for own in settings):
        return "adapt", f"{fault} A shorter `--window` follows changes sooner."
    if all(own.method == NEURAL for own in settings):
        return "features", f"{fault} {MORE_FEATURES}"
    return "adapt", f"{fault} Try `--method neural` or a shorter `--window`, to follow them sooner."


def remedy(
    verdict: Verdict, settings: Sequence[Settings], windows: int, periods: int
) -> tuple[str, str]:
    """A word for the step, and the step in sentences. The pairs come from so many `periods`."""
    word, failing = verdict["calibrated"], verdict["failing"]
    can_borrow = windows >= _FEWEST_WINDOWS and any(
        not (own.pool or own.support == BINARY or own.order) for own in settings
    )
    is_young = bool(verdict["ages"]) and _is_narrow_while_young(verdict)
    is_short = is_young and verdict["coverage"] < verdict["aim"]
    if word == YES:
        # The warm-up of long streams is over, and calls for no pool.
        young = [age for age in verdict["ages"] if age["low"] < _SHORT]
        is_short = is_young and 2 * sum(age["pairs"] for age in young) > verdict["pairs"]
        is_short = is_short and any(age["calibrated"] == TOO_NARROW for age in young)
    if is_short and can_borrow:
        flags = (
            "--pool" if all(own.method == NEURAL for own in settings) else "--method neural --pool"
        )
        return "pool", f"Short windows miss too often. With `{flags}` they borrow from each other."
    if word == YES and failing:
        count = "1 stream fails" if len(failing) == 1 else f"{len(failing):,} streams fail"
        return (
            "streams",
            f"{count} by more than chance explains. Start with {failing[0]['stream']}.",
        )
    if word == YES:
        if off := [
            own for own in verdict["horizons"] if own["calibrated"] in (TOO_NARROW, TOO_WIDE)
        ]:
            key, text = _for_a_gap(off[0]["calibrated"], settings)
            return key, f"Horizon {off[0]['horizon']} is {off[0]['calibrated']}. {text}"
        return "none", "The coverage needs no mending."
    if word == UNKNOWN and verdict["pairs"] < PLENTY:
        return "pairs", "Add earlier forecasts with their outcomes: these are too few to be sure."
    if word == UNKNOWN and periods < _ENOUGH_PERIODS:
        text = (
            "Streams can miss together, so it is the times that are few. Add earlier issue times."
        )
        return "times", text
    if word == TOO_NARROW and is_short and any(own["low"] >= _SHORT for own in verdict["ages"]):
        text = "The misses come from the warm-up. Start with earlier pairs than those you rely on."
        return "history", text
    return _for_a_gap(word, settings)
