"""Results as pages."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import jinja2
from markupsafe import Markup

from streamuq import __version__
from streamuq.batch import summary
from streamuq.engine.events import window_name
from streamuq.report import gallery, svg, verdict, words
from streamuq.report.calibration import judge
from streamuq.report.chart import PALETTE
from streamuq.report.recorder import Recorder

Result = Mapping[str, Any]
_ROWS_SHOWN, _HORIZONS_SHOWN = 100, 24


def replay_page(title: str, recorder: Recorder, result: Result) -> str:
    """`result` is what `replay --json` prints, and `recorder` has observed that replay."""
    return _page(title, result, _replayed(recorder, result, compared=False))


def compare_page(
    title: str, result: Result, recorder: Recorder | None = None, replayed: Result | None = None
) -> str:
    """`result` is what `compare --json` prints. The others are from a replay of its best row."""
    shown = _replayed(recorder or Recorder(), replayed, compared=True) if replayed else {}
    return _page(title, result, shown | {"comparison": result, "choice": verdict.choice(result)})


def _replayed(recorder: Recorder, result: Result, compared: bool) -> dict[str, Any]:
    streams, alerts = result["streams"], result["alerts"]
    whole = summary.whole_streams(streams)
    judged = {name: judge(recorder.streams.get(name)) for name in whole}
    calibrated, drift = verdict.calibrated(judged), verdict.drift(whole, alerts)
    galleries = {}
    for name, window in recorder.windows.items():
        if window.detail and window.detail.last and name in streams:
            judged.setdefault(name, judge(window))
            own = [alert for alert in alerts if alert["stream"] == streams[name]["stream"]]
            galleries[name] = [
                *gallery.figures(window.detail, window.batches.sums, streams[name], own)
            ]
    fired = [alert for alert in alerts if alert["state"] == "firing"]
    next_step = verdict.next_step(
        whole, calibrated.tone in ("warn", "bad"), compared, result.get("advice")
    )
    return {
        "answers": [calibrated, verdict.gain(whole), drift, next_step],
        "streams": streams,
        "whole": whole,
        "listed": summary.weakest(streams, _ROWS_SHOWN),
        "overall": summary.combined(list(whole.values())),
        "horizons": summary.horizon_rows(streams, _HORIZONS_SHOWN),
        "judged": judged,
        "galleries": galleries,
        "anchors": {name: f"stream-{index}" for index, name in enumerate(galleries)},
        "fired": fired,
        "alert_counts": Counter(alert["stream"] for alert in fired),
        "ends": {(a["stream"], a["episode"]): a for a in alerts if a["state"] == "resolved"},
    }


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
        alert_name=words.alert_name,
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
    )
