"""Results as pages."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
from markupsafe import Markup

from streamuq import __version__
from streamuq.batch import alert_text, summary
from streamuq.batch.fleet import wording
from streamuq.engine.events import Message
from streamuq.monitor.scorecards import PIT_COVERAGE
from streamuq.report import alerts as alert_list
from streamuq.report import fleet, gallery, svg, verdict, words
from streamuq.report.calibration import TONES, UNDECIDED, judge
from streamuq.report.chart import PALETTE
from streamuq.report.recorder import Recorder

Result = Mapping[str, Any]
_ROWS_SHOWN, _STREAMS_SHOWN, _ALERTS_SHOWN, _WINDOWS_DRAWN = 100, 2000, 20, 12
# Flags, commands and keywords, as escaped text has them.
_CODE = re.compile(r"`((?:--|streamuq |method|pool|window|features)(?:[\w =,-]|&#34;)*)`", re.ASCII)


def replay_page(title: str, recorder: Recorder, result: Result) -> str:
    """A replay's report, as HTML.

    `result` is what `replay --json` prints, and `recorder` has observed that replay.
    """
    return _page(title, result, _replayed(recorder, result, compared=False))


def compare_page(
    title: str, result: Result, recorder: Recorder | None = None, replayed: Result | None = None
) -> str:
    """A comparison's report, as HTML.

    `result` is what `compare --json` prints. The others are from a replay of its best row.
    """
    shown = _replayed(recorder, replayed, compared=True) if recorder and replayed else {}
    return _page(title, result, shown | {"comparison": result, "choice": verdict.choice(result)})


def _replayed(recorder: Recorder, result: Result, compared: bool) -> dict[str, Any]:
    """What the page's template shows of a replay."""
    streams, alerts = result["streams"], alert_text.in_hindsight(result["alerts"])
    whole, overview = summary.whole_streams(streams), result["summary"]
    together, fired = overview["verdict"], alert_list.faults(alerts)
    alone = {name: judge(recorder.pits.get(name), _shortfall(s)) for name, s in whole.items()}
    covered = overview["coverage_by_stream"] | {own["stream"]: own for own in together["failing"]}
    judged = {name: fleet.in_fleet(alone[name], together, covered.get(name)) for name in whole}
    order = fleet.worst_first(whole, judged, overview, alerts)
    whole = {name: whole[name] for name in order}
    galleries, anchors = {}, dict[str, int]()
    drawn = recorder.details(fleet.worst_windows(streams, order, fired, _WINDOWS_DRAWN))
    for index, (name, detail) in enumerate(drawn.items()):
        stats = streams[name]
        own = alert_list.concerning(alerts, stats["stream"])
        judgement = judged.get(name) or judge(detail.pits, _shortfall(stats))
        if judgement.word == UNDECIDED:
            judgement = judged[stats["stream"]]
        galleries[name] = judgement, [*gallery.figures(detail, stats, own, result["zoned"])]
        anchors.setdefault(stats["stream"], index)
    horizons, windows = summary.horizon_rows(streams), fleet.windows_of(streams)
    return {
        "soundness": verdict.soundness(fired),
        "answers": [
            verdict.calibrated(together, alone, overview.get(PIT_COVERAGE) is not None),
            *verdict.as_given(together),
            *(verdict.of_kinds(overview) or [verdict.gain(whole)]),
            verdict.drift(windows, alerts, together),
            verdict.next_step(whole, alone, together, alerts, compared, result.get("advice")),
        ],
        "verdict": together,
        "covered": covered,
        "by_horizon": {str(own["horizon"]): own for own in together["horizons"]},
        "segments": overview.get("segments"),
        "models": overview.get("models"),
        "streams": streams,
        "whole": whole,
        "listed": order[:_STREAMS_SHOWN],
        "overall": summary.combined(list(whole.values())),
        "horizons": horizons,
        "overview": list(fleet.figures(whole, horizons, overview)),
        "judged": judged,
        "tally": Counter(judgement.word for judgement in judged.values()).most_common(),
        "window_count": len(windows),
        "galleries": galleries,
        "anchors": anchors,
        "fired": sum(alert["state"] == "firing" for alert in alerts),
        "alert_counts": Counter(alert["stream"] for alert in fired),
        "alerts": [*alert_text.listing(alerts, _ALERTS_SHOWN)],
    }


def _shortfall(stats: Message) -> float:
    return 0.0 if stats["coverage"] is None else float(stats["coverage_level"] - stats["coverage"])


def _commands(text: str) -> Markup:
    """Set flags, commands and keywords in backticks as code. Nothing else in the text is markup."""
    escaped = str(svg.as_markup(text))
    return Markup(_CODE.sub(r"<code>\1</code>", escaped))


def _page(title: str, result: Result, shown: Mapping[str, Any]) -> str:
    """Fill the page's template with a `result` and what is `shown` of it."""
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
        p_value=words.p_value,
        interval=wording.interval_of,
        age=wording.age_label,
        svg=svg.draw,
        commands=_commands,
    )
    script = files("streamuq.report").joinpath("templates/page.js").read_text("utf-8")
    return environment.get_template("page.html").render(
        shown,
        title=title,
        skipped=result.get("skipped", {}),
        knew=verdict.knew(result["assumed"]),
        notes=result["notes"],
        rows_shown=_ROWS_SHOWN,
        palette=PALETTE,
        version=__version__,
        tones=TONES,
        script=Markup(script),
        # The page's policy lets no other script run.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        alert_list=alert_list,
        alert_text=alert_text,
    )
