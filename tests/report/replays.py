"""Replays that feed a recorder, as the commands do."""

from streamuq import Engine, report
from streamuq._durations import Span
from streamuq.engine.events import window_name
from streamuq.files.records import Record, Timing
from streamuq.schedule.assumptions import stated


def records(stream, forecasts, outcomes, timed=False):
    for row, (x, y) in enumerate(zip(forecasts, outcomes, strict=True)):
        time, features = (1.7e9 + 3600 * row, {"<b>hour": row % 24}) if timed else (None, None)
        yield Record(row, stream, row, None, time, float(x), y and float(y), None, features)


def replayed(rows):
    engine, recorder, alerts, names = Engine(), report.Recorder(), [], {}
    for record in rows:
        names[record.stream] = None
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
    stats = {window_name(n, None): engine.handle({"type": "stats", "stream": n})[0] for n in names}
    for own in stats.values():
        # A replay adds these, over all rows.
        own |= {name: own["recent"][name] for name in ("wape", "mase", "rmse", "bias")}
        own |= {"pinball": None, "outcome_size": None}
    skipped = {"no forecast": {"rows": 1, "lines": [7]}}
    assumed = stated(Timing(), Span(0), None, None)
    result = {"streams": stats, "alerts": alerts, "skipped": skipped}
    return recorder, result | {"assumed": assumed, "notes": [], "summary": {}}
