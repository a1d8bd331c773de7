"""A verdict in sentences, for terminals and reports."""

from collections.abc import Mapping
from typing import Any

from streamuq.batch.fleet.coverage import YES

Figures = Mapping[str, Any]
MEND_THE_DATA = "Correct or remove the rows that the alerts name, and run this again."


def interval_of(figures: Figures) -> str:
    return "-" if figures["interval"] is None else "{:.1%} to {:.1%}".format(*figures["interval"])


def age_label(age: Figures) -> str:
    """The numbers of pairs that windows of this age have.

    >>> [age_label({"low": low, "high": high}) for low, high in ((0, 0), (1, 4), (100, None))]
    ['0', '1 to 4', '100 or more']
    """
    low, high = age["low"], age["high"]
    return f"{low} or more" if high is None else str(low) if low == high else f"{low} to {high}"


def coverage_sentence(figures: Figures, whose: str = "The") -> str:
    if not figures["pairs"]:
        return "No outcome met a prediction that had something to learn from."
    doubt = "from too few times to say how surely"
    if figures["interval"]:
        doubt = f"{interval_of(figures)}, with 95% confidence"
    return (
        f"{whose} {100 * figures['aim']:.3g}% intervals covered {figures['coverage']:.1%} of "
        f"{figures['pairs']:,} outcome{'' if figures['pairs'] == 1 else 's'} ({doubt})."
    )


def blind_sentences(verdict: Figures) -> list[str]:
    """What is to be said of the predictions that knew nothing, if there were any."""
    if (count := verdict["knew_nothing"]) == 1:
        return ["1 first prediction knew nothing and had no width, and is counted apart."]
    text = f"{count:,} first predictions knew nothing and had no width, and are counted apart."
    return [text] if count else []


def step_of_pooling(verdict: Figures, short: str | None) -> str | None:
    """The advice to pool, if the verdict bears it out. `short` is that for many short series."""
    if short and verdict["calibrated"] != YES:
        return short
    return str(verdict["next_step"]) if verdict["remedy"] == "pool" else None


def step(verdict: Figures, short: str | None, has_bad_data: bool, has_advice: bool) -> str:
    """The one next step that goes with a verdict. `has_advice` is whether a stream has its own."""
    if has_bad_data:
        return MEND_THE_DATA
    if verdict["remedy"] == "none" and has_advice:
        return "The coverage holds, but the predictions can be better."
    return step_of_pooling(verdict, short) or str(verdict["next_step"])


def paragraph(verdict: Figures, next_step: str) -> str:
    """The verdict as `replay` prints it."""
    sentences = [f"Calibrated: {verdict['calibrated']}.", coverage_sentence(verdict)]
    sentences += [*blind_sentences(verdict), next_step]
    if given := verdict["given"]:
        sentences.append(f"As given: {given['calibrated']}. {coverage_sentence(given, 'Those')}")
    return " ".join(sentences)
