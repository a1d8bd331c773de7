"""The answers that a report opens with."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any, NamedTuple

from streamuq.engine.events import Message, window_name
from streamuq.report.calibration import FEWEST, Judgement
from streamuq.report.words import alert_name, counted, listed, number

Streams = Mapping[str, Message]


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


def calibrated(judged: Mapping[str, Judgement]) -> Answer:
    def named(*words: str) -> list[str]:
        return [name for name, judgement in judged.items() if judgement.word in words]

    def worst(names: list[str], ending: str) -> str:
        return f"In {names[0]}, {judged[names[0]].reason}, {ending}."

    fine, tested = named("yes", "nearly"), named("yes", "nearly", "unclear", "no")
    if off := named("no"):
        headline = f"Not in {len(off):,} of {len(tested):,} streams" if fine else "No"
        tone, text = "warn" if fine else "bad", worst(off, "which is more than chance explains")
    elif unclear := named("unclear"):
        headline, tone, text = "Unclear", "warn", worst(unclear, "but that may be chance")
    elif nearly := named("nearly"):
        headline, tone, text = "Very nearly", "good", worst(nearly, "a real but small gap")
    elif fine:
        headline, tone = "Yes", "good"
        text = worst(fine, "its widest gap, which is within sampling error")
    else:
        headline, tone = "Too early to say", "muted"
        text = f"A stream needs {FEWEST} outcomes after warming up."
    untested = len(judged) - len(tested)
    rest = [f"{counted(untested, 'stream')} could not be tested."] if tested and untested else []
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
            f"streams. Gains run from {min(skills):.0%} to {max(skills):.0%}."
        ]
    if ratios := [s["crps"] / s["residual_crps"] for s in scored if s["residual_crps"]]:
        lead = 1 - median(ratios)
        how = f"{abs(lead):.1%} {'better' if lead > 0 else 'worse'} than"
        sentences.append(
            f"The score is {how if abs(lead) >= 0.001 else 'level with'} plain residuals'."
        )
    headline = f"{abs(skill):.0%} {'less' if skill >= 0 else 'more'} error"
    return Answer(question, headline, "good" if skill > 0 else "bad", sentences)


def drift(streams: Streams, alerts: Sequence[Message]) -> Answer:
    question = "Did it drift?"
    changes = [a for a in alerts if a["kind"] not in ("silence", "rule")]
    fired = [alert for alert in changes if alert["state"] == "firing"]
    if not fired:
        if all(stats["pairs"] <= FEWEST for stats in streams.values()):
            return Answer(question, "Too early to say", "muted", ["Detection starts at 100 pairs."])
        return Answer(question, "No sign of it", "good", ["No alert found a change in the errors."])
    ended = {(a["stream"], a["episode"]) for a in changes if a["state"] == "resolved"}
    firing = sum((a["stream"], a["episode"]) not in ended for a in fired)
    last = fired[-1]
    onset = last["onset"]["pairs"]
    since = "" if onset is None else f", from about pair {onset + 1:,}"
    sentences = [
        f"The latest was {alert_name(last)} in {window_name(last['stream'], last['horizon'])}"
        f"{since}.",
        f"{counted(firing, 'alert')} had not resolved by the end."
        if firing
        else "All is resolved.",
    ]
    return Answer(question, f"Yes, {counted(len(fired), 'alert')}", "warn", sentences)


def next_step(streams: Streams, miscalibrated: bool, compared: bool, short: str | None) -> Answer:
    advised: dict[str, list[str]] = {}
    for name, stats in streams.items():
        if stats["advice"]:
            advised.setdefault(stats["advice"], []).append(name)
        if left := (stats["local"] or {}).get("failures_left"):
            where = f"Intervals still cover {left[0]['coverage']:.0%} where {left[0]['where']}."
            advised.setdefault(where, []).append(name)
    sentences = [f"{listed(names)}: {advice}" for advice, names in list(advised.items())[:2]]
    if short:
        headline, sentences = "Pool the short series", [short]
    elif sentences:
        headline = "Room to improve"
    elif all(stats["scored"] < FEWEST * len(stats["horizons"]) for stats in streams.values()):
        headline, sentences = "Bring more pairs", ["A few hundred outcomes give firm answers."]
    elif miscalibrated:
        tried = all(stats["method"] == "auto" for stats in streams.values())
        change = "a shorter `--window`" + ("" if tried else " or `--method auto`")
        headline, sentences = "Adapt faster", [f"Try {change}, to follow changes sooner."]
    elif firing := [name for name, stats in streams.items() if stats["alerts"]]:
        headline = "Look into the alerts"
        sentences = [f"They are still firing in {listed(firing)}, and say below what to do."]
    else:
        headline, sentences = "Go live", ["Nothing here needs mending. Start `streamuq serve`."]
    if not compared:
        sentences.append("`streamuq compare` ranks other methods and windows on this file.")
    return Answer("What to try next?", headline, "accent", sentences)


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
