"""Replays that feed a recorder, as the commands do."""

import numpy as np

from streamuq import Engine, report
from streamuq._durations import Span
from streamuq.batch.fleet.coverage import judged
from streamuq.batch.fleet.tally import Scored, Tally
from streamuq.engine.events import window_name
from streamuq.files.records import Record, Timing
from streamuq.schedule.assumptions import stated


def records(stream, forecasts, outcomes, timed=False):
    for row, (x, y) in enumerate(zip(forecasts, outcomes, strict=True)):
        time, features = (1.7e9 + 3600 * row, {"<b>hour": row % 24}) if timed else (None, None)
        yield Record(row, stream, row, None, time, float(x), y and float(y), None, features)


def summary_of(pits):
    """The verdict's fields from each stream's PITs, with nothing on horizons, ages or failures."""
    tally = Tally(1, len(pits))
    for code, own in enumerate(map(np.array, pits.values())):
        zeros, periods = np.zeros(len(own), int), np.arange(len(own)) * 96 // max(len(own), 1)
        tally.add(zeros, Scored(zeros + code, periods, zeros, abs(own - 0.5) <= 0.45))
    verdict = judged(tally.whole(), np.full(len(pits), 0.9))
    verdict |= {"streams": len(pits), "knew_nothing": 0, "given": None}
    verdict |= {name: [] for name in ("pools", "horizons", "ages", "failing")}
    verdict |= {"remedy": "none", "next_step": ""}
    return {"verdict": verdict, "coverage_by_stream": {}}


def replayed(rows):
    engine, recorder, alerts, names = Engine(), report.Recorder(), [], {}
    for record in rows:
        names.setdefault(record.stream, [])
        address = {"stream": record.stream, "id": record.id}
        extra = {"features": record.features} if record.features else {}
        events = [{"type": "forecast", "value": record.forecast} | extra]
        if record.outcome is not None:
            events.append({"type": "outcome", "value": float(record.outcome)})
        for event in events:
            for message in engine.handle(event | address):
                recorder.observe(record, message)
                if message["type"] == "alert":
                    alerts.append(message)
                elif message["type"] == "score":
                    names[record.stream].append(message["pit"])
    stats = {window_name(n, None): engine.handle({"type": "stats", "stream": n})[0] for n in names}
    for own in stats.values():
        # A replay adds these, over all rows.
        own |= {name: own["recent"][name] for name in ("wape", "mase", "rmse", "bias")}
        own |= {"pinball": None, "outcome_size": None}
    skipped = {"no forecast": {"rows": 1, "lines": [7]}}
    assumed = stated(Timing(), Span(0), None, None)
    result = {"streams": stats, "alerts": alerts, "skipped": skipped}
    return recorder, result | {
        "assumed": assumed,
        "notes": [],
        "summary": summary_of(names),
        "zoned": True,
    }
