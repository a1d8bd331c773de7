"""Results as pages."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import jinja2
from markupsafe import Markup

from streamuq import __version__
from streamuq.batch import alert_text, kinds, summary
from streamuq.engine.events import Message, window_name
from streamuq.report import fleet, gallery, svg, verdict, words
from streamuq.report.calibration import judge
from streamuq.report.chart import PALETTE
from streamuq.report.recorder import Recorder

Result = Mapping[str, Any]
_ROWS_SHOWN, _HORIZONS_SHOWN, _WINDOWS_DRAWN, _ALERTS_SHOWN = 100, 24, 12, 20


def replay_page(title: str, recorder: Recorder, result: Result) -> str:
    """`result` is what `replay --json` prints, and `recorder` has observed that replay."""
    return _page(title, result, _replayed(recorder, result, compared=False))


def compare_page(
    title: str, result: Result, recorder: Recorder | None = None, replayed: Result | None = None
) -> str:
    """`result` is what `compare --json` prints. The others are from a replay of its best row."""
    shown = _replayed(recorder, replayed, compared=True) if recorder and replayed else {}
    return _page(title, result, shown | {"comparison": result, "choice": verdict.choice(result)})


def _replayed(recorder: Recorder, result: Result, compared: bool) -> dict[str, Any]:
    streams, alerts = result["streams"], alert_text.in_hindsight(result["alerts"])
    whole = summary.whole_streams(streams)
    fired = [alert for alert in alerts if alert["state"] == "firing"]
    judged = {name: judge(recorder.pits.get(name), _shortfall(s)) for name, s in whole.items()}
    order = fleet.worst_first(whole, judged, fired)
    whole = {name: whole[name] for name in order}
    galleries, anchors = {}, dict[str, int]()
    drawn = recorder.details(fleet.worst_windows(streams, order, fired, _WINDOWS_DRAWN))
    for index, (name, detail) in enumerate(drawn.items()):
        stats = streams[name]
        own = [alert for alert in alerts if alert["stream"] == stats["stream"]]
        judgement = judged.get(name) or judge(detail.pits, _shortfall(stats))
        galleries[name] = judgement, [*gallery.figures(detail, stats, own)]
        anchors.setdefault(stats["stream"], index)
    overall, windows = summary.combined(list(whole.values())), fleet.windows_of(streams)
    horizons, soundness = summary.horizon_rows(streams, _HORIZONS_SHOWN), verdict.soundness(fired)
    calibrated = verdict.calibrated(judged, overall["coverage"])
    if (fair := result["summary"].get("pit_coverage")) is not None:
        sentences = [*calibrated.sentences, kinds.counts_sentence(fair)]
        calibrated = calibrated._replace(sentences=sentences)
    return {
        "soundness": soundness,
        "answers": [
            calibrated,
            *(verdict.of_kinds(result["summary"]) or [verdict.gain(whole)]),
            verdict.drift(windows, alerts),
            verdict.next_step(whole, judged, bool(soundness), compared, result.get("advice")),
        ],
        "streams": streams,
        "whole": whole,
        "listed": order[:_ROWS_SHOWN],
        "overall": overall,
        "horizons": horizons,
        "overview": list(fleet.figures(whole, horizons)),
        "judged": judged,
        "tally": Counter(judgement.word for judgement in judged.values()).most_common(),
        "window_count": len(windows),
        "galleries": galleries,
        "anchors": anchors,
        "fired": len(fired),
        "alert_counts": Counter(alert["stream"] for alert in fired),
        "alerts": _alert_list(alerts, fired),
    }


def _shortfall(stats: Message) -> float:
    return 0.0 if stats["coverage"] is None else float(stats["coverage_level"] - stats["coverage"])


def _alert_list(alerts: list[Message], fired: list[Message]) -> list[tuple[Message, Any, str]]:
    """With their ends and texts, in order. Of too many: bad data, those firing, and the latest."""
    ends = {(a["stream"], a["episode"]): a for a in alerts if a["state"] == "resolved"}
    ended = [ends.get((alert["stream"], alert["episode"])) for alert in fired]
    ranked = sorted(
        range(len(fired)), key=lambda at: (fired[at]["kind"] == alert_text.BAD_DATA, not ended[at])
    )
    shown = sorted(ranked[-_ALERTS_SHOWN:])
    texts = alert_text.without_repeats(fired[at]["message"] for at in shown)
    return [(fired[at], ended[at], text) for at, text in zip(shown, texts, strict=True)]


def _commands(text: str) -> Markup:
    """Set flags and commands in backticks as code. Nothing else in the text is markup."""
    escaped = str(svg.as_markup(text))
    return Markup(re.sub(r"`((?:--|streamuq )[A-Za-z0-9 -]+)`", r"<code>\1</code>", escaped))


def _page(title: str, result: Result, shown: Mapping[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("streamuq.report"),
        autoescape=True,
        finalize=svg.as_markup,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=words.number,
        percent=words.percent,
        counted=words.counted,
        whole="{:,}".format,
        svg=svg.draw,
        commands=_commands,
    )
    return environment.get_template("page.html").render(
        shown,
        title=title,
        skipped=result.get("skipped", {}),
        knew=verdict.knew(result["assumed"]),
        notes=result["notes"],
        rows_shown=_ROWS_SHOWN,
        palette=PALETTE,
        version=__version__,
        window_name=window_name,
        alert_text=alert_text,
    )
