"""A verdict in sentences, for terminals and reports."""

from collections.abc import Mapping
from typing import Any

Figures = Mapping[str, Any]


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


def paragraph(verdict: Figures, with_step: bool) -> str:
    """The verdict as `replay` prints it. The step is left out where advice has been given."""
    sentences = [f"Calibrated: {verdict['calibrated']}.", coverage_sentence(verdict)]
    sentences += blind_sentences(verdict)
    if given := verdict["given"]:
        sentences.append(f"As given: {given['calibrated']}. {coverage_sentence(given, 'Those')}")
    if with_step:
        sentences.append(verdict["next_step"])
    return " ".join(sentences)
