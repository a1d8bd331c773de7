"""The answers that a report opens with."""

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from statistics import median
from typing import Any, NamedTuple

from streamuq.batch import alert_text, kinds
from streamuq.batch.alert_text import BAD_DATA, POOL, episode_of
from streamuq.batch.fleet import wording
from streamuq.batch.fleet.coverage import TOO_NARROW, TOO_WIDE, UNKNOWN, YES
from streamuq.batch.fleet.remedies import MORE_FEATURES, PLENTY
from streamuq.engine.events import Message
from streamuq.engine.settings import Settings
from streamuq.report.alerts import (
    CHALLENGER,
    segments,
    still_firing,
    subject,
    worst_streams,
)
from streamuq.report.calibration import FEWEST, NO, TONES, Judgement
from streamuq.report.words import counted, listed, number, percent

Streams = Mapping[str, Message]
_HEADLINES = {YES: "Yes", TOO_NARROW: "Too narrow", TOO_WIDE: "Too wide", UNKNOWN: "Not settled"}
# By the verdict's remedy.
_STEPS = {
    "pool": "Pool the short series",
    "streams": "Look at the failing streams",
    "adapt": "Adapt faster",
    "features": "Tell it more",
    "history": "Start earlier",
    "times": "Test more issue times",
    "pairs": "Bring more pairs",
}


class Answer(NamedTuple):
    """One of the report's opening questions, with its answer."""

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
    if len(bad) > 1:
        sentences.append("See the alerts below for more.")
    sentences.append("The figures on this page include the bad values.")
    return Answer("Is the data sound?", f"No, {counted(len(bad), 'fault')}", "bad", sentences)


def calibrated(verdict: Message, judged: Mapping[str, Judgement], has_counts: bool) -> Answer:
    """The fleet's `verdict` on the intervals, and what long streams show of the other quantiles."""
    word, failing = verdict["calibrated"], verdict["failing"]
    headline, tone = _HEADLINES[word], TONES[word]
    sentences = [wording.coverage_sentence(verdict), *_doubt(verdict)]
    sentences += wording.blind_sentences(verdict)
    if has_counts and verdict["pairs"]:
        sentences.append(kinds.counts_sentence(verdict["coverage"]))
    if verdict["streams"] > 1:
        pools = f" in the pool {_pools(verdict)}" if verdict["pools"] else ", which share no pool,"
        sentences.append(f"The {verdict['streams']:,} streams{pools} are judged together.")
    if failing:
        names = listed([own["stream"] for own in failing])
        fail = "fails" if len(failing) == 1 else "fail"
        sentences.append(f"{names} {fail} by more than chance explains among so many.")
    off = sorted((name for name in judged if judged[name].word == NO), key=lambda n: -judged[n].gap)
    if verdict["streams"] > 1 and word == YES and not (failing or off):
        sentences.append("No stream's coverage is further off than chance explains.")
    if off:
        sentences.append(f"In {off[0]}, {judged[off[0]].reason}, more than chance explains.")
        if by_chance := sum(bool(judgement.reason) for judgement in judged.values()) // 100:
            sentences.append(f"Among so many, chance alone fails up to about {by_chance:,}.")
    faulty = {*off, *(own["stream"] for own in failing)}
    if word in (YES, UNKNOWN) and faulty:
        lead = "Yes, but not in" if word == YES else "Not in"
        headline, tone = f"{lead} {len(faulty):,} of {len(judged):,} streams", "warn"
        if len(faulty) == len(judged):
            headline = "Only in coverage" if word == YES else "No"
    oldest = verdict["ages"][-1] if verdict["ages"] else None
    if word != YES and oldest and oldest["calibrated"] == YES:
        age, covered = wording.age_label(oldest), percent(oldest["coverage"])
        sentences.append(f"Windows of {age} pairs were calibrated: they covered {covered}.")
    return Answer("Is it calibrated?", headline, tone, sentences)


def _pools(verdict: Message) -> str:
    return listed([f"'{name}'" for name in verdict["pools"]])


def _doubt(figures: Message) -> list[str]:
    """Why a coverage is not settled, if that is not for want of pairs."""
    is_bursty = figures["calibrated"] == UNKNOWN and figures["pairs"] >= PLENTY
    return ["Misses came in bursts, which leaves it open."] if is_bursty else []


def as_given(verdict: Message) -> list[Answer]:
    """Whether the table's own quantiles were calibrated, if they make a central interval."""
    if not (given := verdict["given"]):
        return []
    word, sentence = given["calibrated"], wording.coverage_sentence(given, "Their")
    ties = "Outcomes that equal an end count in part."
    question = "Were the given quantiles calibrated?"
    return [Answer(question, _HEADLINES[word], TONES[word], [sentence, *_doubt(given), ties])]


def gain(streams: Streams) -> Answer:
    """The answer on how far the predictions' CRPS is below the point forecasts' MAE."""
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


def drift(windows: Streams, alerts: Sequence[Message], verdict: Message) -> Answer:
    """The answer on whether the errors changed, from the alerts or else from the `verdict`."""
    question = "Did it drift?"
    changes = [a for a in alerts if a["kind"] not in ("silence", "rule", BAD_DATA, CHALLENGER)]
    fired = [alert for alert in changes if alert["state"] == "firing"]
    if not fired:
        return Answer(question, *_without_drift(windows, verdict))
    ended = {episode_of(alert) for alert in changes if alert["state"] == "resolved"}
    firing = sum(episode_of(alert) not in ended for alert in fired)
    last, sentences = fired[-1], []
    if together := [alert for alert in fired if alert["kind"] == POOL]:
        latest = together[-1]
        worst = f", above all {listed(names)}" if (names := worst_streams(latest)) else ""
        onset = alert_text.onset(latest)
        sentences.append(f"The streams of the {subject(latest)} drifted together{onset}{worst}.")
    if last["kind"] != POOL:
        where = f", where {' and '.join(segments(last))}" if segments(last) else ""
        place = f"{subject(last)}{alert_text.onset(last)}{where}"
        sentences.append(f"The latest was {alert_text.name(last)} in {place}.")
    unresolved = f"By the end, {counted(firing, 'alert')} had not resolved."
    sentences.append(unresolved if firing else "All is resolved.")
    earlier = takewhile(lambda alert: alert is not last, alerts)
    if any(a["kind"] == BAD_DATA and a["stream"] == last["stream"] for a in earlier):
        sentences.append("It followed bad data, which may be its cause.")
    return Answer(question, f"Yes, {counted(len(fired), 'alert')}", "warn", sentences)


def _without_drift(windows: Streams, verdict: Message) -> tuple[str, str, list[str]]:
    """The headline, the tone and the sentences where no alert found any."""
    if any(stats["pairs"] > FEWEST for stats in windows.values()):
        return "No sign of it", "good", ["No alert found a change in the errors."]
    alone = f"A window is watched on its own from {FEWEST} pairs on, and none has so many."
    if verdict["streams"] < 2:
        return "Too early to say", "muted", [alone]
    if verdict["pools"] and verdict["pairs"] > FEWEST:
        watched = f"The pool {_pools(verdict)} raised no alert of a shift in its streams."
        return "No common shift found", "good", [watched, alone]
    together = "A pool watches short series together, and finds a shift that they share."
    return "Too early to say" if verdict["pools"] else "Not watched", "muted", [alone, together]


def next_step(
    streams: Streams,
    judged: Mapping[str, Judgement],
    verdict: Message,
    alerts: list[Message],
    compared: bool,
    short: str | None,
) -> Answer:
    """The answer on what to try next.

    `short` is the advice to pool short series, if the replay gave that.
    """
    question, remedy = "What to try next?", verdict["remedy"]
    if any(alert["kind"] == BAD_DATA for alert in alerts):
        return Answer(question, "Mend the data", "accent", [wording.MEND_THE_DATA])
    sentences = []
    if advised := [name for name, stats in streams.items() if stats["advice"]]:
        sentences.append(f"{advised[0]}: {streams[advised[0]]['advice']}")
        if len(advised) > 1:
            sentences.append(f"The same goes for {listed(advised[1:])}.")
    for name, stats in streams.items():
        if left := (stats["local"] or {}).get("failures_left"):
            covered, where = left[0]["coverage"], left[0]["where"]
            sentences.append(f"In {name}, intervals still cover {covered:.0%} where {where}.")
            break
    if pooling := wording.step_of_pooling(verdict, short):
        headline, sentences = _STEPS["pool"], [pooling]
    elif sentences:
        headline = "Room to improve"
    elif remedy not in ("none", "pairs"):
        headline, sentences = _STEPS[remedy], [verdict["next_step"]]
    elif any(judgement.word == NO for judgement in judged.values()):
        headline = _STEPS["adapt"]
        sentences = ["Try `--method neural` or a shorter `--window`, to follow changes sooner."]
        if all(stats["method"] == "neural" for stats in streams.values()):
            headline = _STEPS["features"]
            sentences = [MORE_FEATURES]
    elif firing := still_firing(alerts):
        headline = "Look into the alerts"
        sentences = [f"They are still firing in {listed(firing)}, and say below what to do."]
    elif remedy == "pairs":
        headline, sentences = _STEPS[remedy], [verdict["next_step"]]
    else:
        command = _serving(streams, verdict["pools"])
        headline, sentences = "Go live", [f"Nothing here needs mending. Start {command}."]
    if not compared:
        sentences.append("`streamuq compare` ranks other methods and windows on this file.")
    return Answer(question, headline, "accent", sentences)


def _serving(streams: Streams, pools: Sequence[str]) -> str:
    """The command for a service like this replay, whose method need not be the service's own."""
    methods = {stats["method"] for stats in streams.values()}
    if len(methods) > 1 or not re.fullmatch(r"[\w-]*", " ".join(pools), re.ASCII):
        return "`streamuq serve` with the settings of this run"
    flags = [f"--method {method}" for method in methods - {Settings().method}]
    flags += [f"--pool {pool}" for pool in pools]
    return f"`{' '.join(['streamuq serve', *flags])}` with any other settings of this run"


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
