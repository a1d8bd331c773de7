"""What a replay says of given quantiles, probabilities and counts: in sentences and in columns."""

from collections.abc import Mapping
from typing import Any

from streamuq.monitor.scorecards import GIVEN, PIT_COVERAGE, PROBABILITY

Figures = Mapping[str, Any]
_GIVEN_SCORES = "pinball", "wis", "coverage"
_PROBABILITY_SCORES = "brier", "log_score", "auc"


def given_sentences(given: Figures) -> list[str]:
    """How a table's own quantiles scored beside ours."""
    ours, pairs = given["ours"], given["pairs"]
    sentences = [
        f"Over {pairs:,} pairs, the given quantiles have a pinball loss of {given['pinball']:.4g} "
        f"and a weighted interval score of {given['wis']:.4g}. At the same levels, ours have "
        f"{ours['pinball']:.4g} and {ours['wis']:.4g}."
    ]
    if given["coverage"] is not None:
        sentences.append(
            f"The given {100 * given['coverage_level']:.3g}% interval covers "
            f"{given['coverage']:.1%}, and ours {ours['coverage']:.1%}."
        )
    if given["p_value"] is None:
        return [*sentences, "They are the same, or too few to tell apart."]
    p = "p < 0.001" if given["p_value"] < 0.001 else f"p = {given['p_value']:.2g}"
    verdicts = {"ours": "Ours are better", "given": "The given ones are better"}
    return [*sentences, f"{verdicts.get(given['better'], 'The difference may be chance')} ({p})."]


def probability_sentences(probability: Figures) -> list[str]:
    """How the probabilities scored as they were given, and as they were issued."""

    def scores(own: Figures) -> str:
        log = (
            "an infinite log score"
            if own["log_score"] is None
            else f"a log score of {own['log_score']:.4g}"
        )
        auc = "no AUC" if own["auc"] is None else f"an AUC of {own['auc']:.3f}"
        parts = "MCB {mcb:.4f} - DSC {dsc:.4f} + UNC {unc:.4f}".format_map(own)
        return f"a Brier score of {own['brier']:.4g} ({parts}), {log} and {auc}"

    return [
        f"As given, the probabilities have {scores(probability['given'])}.",
        f"As calibrated, they have {scores(probability)}.",
    ]


def counts_sentence(pit_coverage: float) -> str:
    return (
        "An interval of whole numbers covers more than its aim. With the outcomes on its ends "
        f"counted in part, as the PIT does, the coverage is {pit_coverage:.1%}."
    )


def paragraphs(summary: Figures) -> list[str]:
    """A paragraph for each kind of scorecard that a replay's `summary` has."""
    found = []
    if given := summary.get(GIVEN):
        found.append(" ".join(given_sentences(given)))
    if probability := summary.get(PROBABILITY):
        found.append(" ".join(probability_sentences(probability)))
    if (pit_coverage := summary.get(PIT_COVERAGE)) is not None:
        found.append(counts_sentence(pit_coverage))
    return found


def score_columns(stats: Figures) -> dict[str, Any]:
    """A window's further columns in `Backtest.scores`."""
    columns = {PIT_COVERAGE: stats[PIT_COVERAGE]} if PIT_COVERAGE in stats else {}
    if given := stats.get(GIVEN):
        columns |= {f"given_{name}": given[name] for name in _GIVEN_SCORES}
        columns |= {f"our_{name}": given["ours"][name] for name in _GIVEN_SCORES}
        columns["given_p_value"] = given["p_value"]
    if probability := stats.get(PROBABILITY):
        for prefix, own in (("", probability), ("given_", probability["given"])):
            columns |= {prefix + name: own[name] for name in _PROBABILITY_SCORES}
            columns |= {f"{prefix}brier_{part}": own[part] for part in ("mcb", "dsc", "unc")}
    return columns
