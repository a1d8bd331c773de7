"""The answers that a report opens with."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from streamuq.batch import alert_text, kinds
from streamuq.batch.alert_text import BAD_DATA
from streamuq.engine.events import Message, window_name
from streamuq.report.calibration import FEWEST, UNDECIDED, Judgement
from streamuq.report.words import counted, listed, number, percent

Streams = Mapping[str, Message]
# With so many pairs, a gap stays in doubt because it comes and goes, and more would not help.
_PLENTY = 1000


class Answer(NamedTuple):
    question: str
    headline: str
    tone: str
    sentences: Sequence[str]


def knew(assumed: Mapping[str, Any]) -> Answer:
    question, statement = "What did each prediction know?", assumed["statement"]
    if assumed["warning"]:
        return Answer(question, "Perhaps too much", "warn", [statement, assumed["warning"]])
    if assumed["kind"] == "in_turn":
        return Answer(question, "Earlier rows, by assumption", "text", [statement])
    return Answer(question, "Only what was known at issue", "text", [statement])


def soundness(fired: Sequence[Message]) -> Answer | None:
    if not (bad := [alert for alert in fired if alert["kind"] == BAD_DATA]):
        return None
    sentences = [f"{bad[0]['stream']}: {bad[0]['message']}"]
    sentences += ["See the alerts below for more."] * (len(bad) > 1)
    sentences.append("The figures on this page include the bad values.")
    return Answer("Is the data sound?", f"No, {counted(len(bad), 'fault')}", "bad", sentences)


def calibrated(judged: Mapping[str, Judgement], coverage: float | None = None) -> Answer:
    """`coverage` is that of all pairs, the warm-up included."""

    def named(*words: str) -> list[str]:
        found = (name for name, judgement in judged.items() if judgement.word in words)
        return sorted(found, key=lambda name: -judged[name].gap)

    def worst(names: list[str], ending: str) -> str:
        return f"In {names[0]}, {judged[names[0]].reason}{ending}."

    fine, undecided = named("yes", "nearly", "once warm"), named(UNDECIDED)
    with_warm_up = f"With the warm-up, the intervals covered {percent(coverage)}."
    rest = [f"{counted(len(undecided), 'stream')} had too few pairs to tell."] * bool(undecided)
    if off := named("no"):
        is_all = len(off) == len(judged)
        headline = "No" if is_all else f"Not in {len(off):,} of {len(judged):,} streams"
        tone, text = "warn" if fine else "bad", worst(off, ", which is more than chance explains")
        if by_chance := sum(bool(judgement.reason) for judgement in judged.values()) // 100:
            rest.insert(0, f"Among so many, chance alone fails up to about {by_chance:,}.")
    elif not fine:
        headline, tone, rest = "Too few to tell", "muted", []
        if undecided and judged[undecided[0]].reason:
            tone = judged[undecided[0]].tone
            text = worst(undecided, ". That neither shows a real gap nor rules one out")
        else:
            text = f"A stream needs at least {FEWEST} outcomes after warming up."
            rest = [with_warm_up] * (coverage is not None)
    else:
        headline, tone = "Yes", "good"
        text = worst(fine, ", its widest gap, which is within sampling error")
        if nearly := named("nearly"):
            headline, text = "Very nearly", worst(nearly, ", a real but small gap")
        if late := named("once warm"):
            headline, text = "Once warm", worst(late, " after warming up, its widest gap")
            rest.insert(0, with_warm_up)
        if undecided:
            headline += f", in {len(fine):,} of {len(judged):,} streams"
        if doubtful := [name for name in undecided if judged[name].tone == "warn"]:
            tone, text = "warn", worst(doubtful, ", but that may be chance")
    return Answer("Is it calibrated?", headline, tone, [text, *rest])


def gain(streams: Streams) -> Answer:
    question = "How much did it gain?"
    scored = [stats for stats in streams.values() if stats["skill"] is not None]
    if not scored:
        return Answer(
            question, "Nothing to measure", "muted", ["No forecast had an error to score."]
        )
    skills = [stats["skill"] for stats in scored]
    skill = median(skills)
    if len(scored) == 1:
        crps, mae = number(scored[0]["crps"]), number(scored[0]["mae"])
        sentences = [f"The predictions score {crps} (CRPS), and the point forecasts {mae} (MAE)."]
    else:
        sentences = [
            f"That is CRPS against the point forecasts' MAE, in the median of {len(skills):,} "
            f"streams. Gains run from {percent(min(skills))} to {percent(max(skills))}."
        ]
    if ratios := [s["crps"] / s["residual_crps"] for s in scored if s["residual_crps"]]:
        lead = 1 - median(ratios)
        how = f"{abs(lead):.1%} {'better' if lead > 0 else 'worse'} than"
        how = "far worse than" if lead < -1 else how
        sentences.append(
            f"The score is {how if abs(lead) >= 0.001 else 'level with'} plain residuals'."
        )
    headline = f"{abs(skill):.0%} {'less' if skill >= 0 else 'more'} error"
    if skill < -1:
        headline = f"{number(round(1 - skill, 1))} times the error"
    return Answer(question, headline, "good" if skill > 0 else "bad", sentences)


def of_kinds(summary: Mapping[str, Any]) -> list[Answer]:
    """What was gained over given quantiles or probabilities, if the table had those."""
    answers = []
    if given := summary.get("given"):
        headline, tone = {"ours": ("Yes", "good"), "given": ("No, worse", "bad")}.get(
            given["better"], ("No clear difference", "muted")
        )
        question = "Are ours better than the given quantiles?"
        answers.append(Answer(question, headline, tone, kinds.given_sentences(given)))
    if probability := summary.get("probability"):
        before, sentences = probability["given"]["brier"], kinds.probability_sentences(probability)
        lead = 1 - probability["brier"] / before if before else 0.0
        headline = f"{abs(lead):.1%} {'lower' if lead >= 0 else 'higher'} Brier score"
        tone = "good" if lead > 0.01 else "muted"
        answers.append(Answer("How much did it gain?", headline, tone, sentences))
    return answers


def drift(windows: Streams, alerts: Sequence[Message]) -> Answer:
    question = "Did it drift?"
    changes = [a for a in alerts if a["kind"] not in ("silence", "rule", BAD_DATA)]
    fired = [alert for alert in changes if alert["state"] == "firing"]
    if not fired:
        if all(stats["pairs"] <= FEWEST for stats in windows.values()):
            text = "Detection starts when a window has 100 pairs."
            return Answer(question, "Too early to say", "muted", [text])
        return Answer(question, "No sign of it", "good", ["No alert found a change in the errors."])
    ended = {(a["stream"], a["episode"]) for a in changes if a["state"] == "resolved"}
    firing = sum((a["stream"], a["episode"]) not in ended for a in fired)
    last = fired[-1]
    where = window_name(last["stream"], last["horizon"])
    sentences = [
        f"The latest was {alert_text.name(last)} in {where}{alert_text.onset(last)}.",
        f"{counted(firing, 'alert')} had not resolved by the end."
        if firing
        else "All is resolved.",
    ]
    earlier = (a for a in alerts if a["stream"] == last["stream"] and a["seq"] < last["seq"])
    if any(alert["kind"] == BAD_DATA for alert in earlier):
        sentences.append("It followed bad data, which may be its cause.")
    return Answer(question, f"Yes, {counted(len(fired), 'alert')}", "warn", sentences)


def next_step(
    streams: Streams,
    judged: Mapping[str, Judgement],
    has_bad_data: bool,
    compared: bool,
    short: str | None,
) -> Answer:
    question, words = "What to try next?", {judgement.word for judgement in judged.values()}
    if has_bad_data:
        text = "Correct or remove the rows that the alerts name, and run this again."
        return Answer(question, "Mend the data", "accent", [text])
    sentences = []
    if advised := [name for name, stats in streams.items() if stats["advice"]]:
        sentences.append(f"{advised[0]}: {streams[advised[0]]['advice']}")
        sentences += [f"The same goes for {listed(advised[1:])}."] * (len(advised) > 1)
    for name, stats in streams.items():
        if left := (stats["local"] or {}).get("failures_left"):
            covered, where = left[0]["coverage"], left[0]["where"]
            sentences.append(f"In {name}, intervals still cover {covered:.0%} where {where}.")
            break
    doubtful = [name for name, judgement in judged.items() if judgement.tone == "warn"]
    if short:
        headline, sentences = "Pool the short series", [short]
    elif sentences:
        headline = "Room to improve"
    elif "no" in words or any(streams[name]["scored"] >= _PLENTY for name in doubtful):
        headline = "Adapt faster"
        sentences = ["Try `--method neural` or a shorter `--window`, to follow changes sooner."]
        if all(stats["method"] == "neural" for stats in streams.values()):
            headline = "Tell it more"
            sentences = ["`--features` names what else was known at issue, such as a promotion."]
    elif firing := [name for name, stats in streams.items() if stats["alerts"]]:
        headline = "Look into the alerts"
        sentences = [f"They are still firing in {listed(firing)}, and say below what to do."]
    elif words == {UNDECIDED} or doubtful:
        headline, sentences = (
            "Bring more pairs",
            ["Firm answers take 500 outcomes or more, and thousands if errors persist."],
        )
    else:
        headline, sentences = "Go live", ["Nothing here needs mending. Start `streamuq serve`."]
    if not compared:
        sentences.append("`streamuq compare` ranks other methods and windows on this file.")
    return Answer(question, headline, "accent", sentences)


def choice(result: Mapping[str, Any]) -> Answer:
    best, *others = result["ranking"]
    level = [r for r in others if r["p_value"] is None or r["p_value"] > 0.05]
    sentences = [f"It had the lowest CRPS of {counted(1 + len(others), 'candidate')}."]
    if best["skill"] is not None:
        side = "below" if best["skill"] >= 0 else "above"
        sentences.append(f"Once warm, it is {abs(best['skill']):.0%} {side} the forecasts' MAE.")
    if level:
        names = listed([f"{row['method']} ({row['window']:,})" for row in level])
        sentences.append(f"Its lead over {names} may be chance.")
    elif others:
        sentences.append("Its lead over each of the others is more than chance explains.")
    return Answer("Which to use?", result["flags"], "accent", sentences)
