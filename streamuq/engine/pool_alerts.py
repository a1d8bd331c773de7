"""A pool's alerts. One of its streams carries each: the one whose outcome completed the evidence.

So an alert is numbered, stored and sent as that stream's others are. The pool tells its carrier by
a `Notice`, which a journal can keep, since the event that ends an episode is another stream's.
"""

from collections.abc import Callable
from typing import NamedTuple

from streamuq._text import date_of
from streamuq._undo import Undo
from streamuq.calibration.pool.drift.watch import DriftWatch, Verdict
from streamuq.engine.alerting import Alerting
from streamuq.engine.events import Message
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.findings import Finding

KIND = "pool"
_SOURCE = None, KIND
_NAMED_IN_WORDS = 5
_ENDINGS = {
    "recovered": "The errors of the pool {!r} are back where they were.",
    "adapted": "The change in the pool {!r} has lasted, and is now taken as normal.",
    "withdrawn": "This stream no longer carries the alert of the pool {!r}.",
}


class Notice(NamedTuple):
    """The fields with which a stream is to fire its pool's alert, or with a `reason` resolve it."""

    stream: str
    fields: Message


def limits_of(options: AlertOptions) -> tuple[float, float, float]:
    """The settings that go to the watch with each pair, so that it replays without them."""
    return options.evidence, options.min_shift, options.min_spread


def carried_pool(alerting: Alerting) -> str | None:
    """The pool whose alert is open in a stream."""
    if alerting.episodes.told(_SOURCE):
        return next(str(alert["pool"]) for alert in alerting.firing() if alert["kind"] == KIND)
    return None


def notice_of(
    pool: str,
    watch: DriftWatch,
    verdict: Verdict,
    giver: str,
    is_carrying: Callable[[str], bool],
    undo: Undo,
) -> Notice | None:
    """What a verdict calls for. The `giver` of its last pair takes an alert that has no carrier."""
    position: Message = {"pairs": verdict.periods, "time": verdict.time}
    if watch.carrier and is_carrying(watch.carrier):
        ending = verdict.ending
        return Notice(watch.carrier, position | {"reason": ending}) if ending else None
    if watch.episode is None:
        return None
    watch.hand_to(giver, undo)
    return Notice(giver, {"pool": pool, **position, **watch.episode})


def tell(alerting: Alerting, notice: Notice, undo: Undo) -> list[Message]:
    """Fire or resolve the alert in the stream that a notice is for. Returns what to publish."""
    alerting.protect(undo)
    fields, news = notice.fields, list[Message]()
    if "reason" not in fields:
        message: Message | None = _fire(alerting, notice)
    elif message := alerting.episodes.release(_SOURCE, fields["reason"]):
        message |= fields | {"message": _ENDINGS[fields["reason"]].format(message["pool"])}
    if message:
        alerting.send(message, news)
    return news


def withdraw(alerting: Alerting, stream: str, undo: Undo) -> list[Message]:
    return tell(alerting, Notice(stream, {"reason": "withdrawn"}), undo)


def _fire(alerting: Alerting, notice: Notice) -> Message | None:
    """Open a pool's alert in its carrier and return the message, unless one is open already."""
    fields, seq = notice.fields, alerting.seq + 1
    onset, evidence, text = dict(fields["onset"]), dict(fields["evidence"]), _in_words(fields)
    if alerting.episodes.told(_SOURCE):
        return None
    message = {
        "type": "alert",
        "stream": notice.stream,
        "horizon": None,
        "seq": seq,
        "episode": seq,
        "kind": KIND,
        "detail": fields["detail"],
        "state": "firing",
        "pool": fields["pool"],
        "pairs": fields["pairs"],
        "time": fields["time"],
        "onset": onset,
        "evidence": evidence,
        "message": text,
    }
    finding = Finding(KIND, fields["detail"], onset["pairs"], evidence, text)
    return alerting.episodes.hold(_SOURCE, finding, message)


def _in_words(fields: Message) -> str:
    evidence = fields["evidence"]
    streams = f"the {evidence['watched']:,} watched streams of the pool {fields['pool']!r}"
    if fields["detail"] == "too_narrow":
        text = (
            f"Errors have grown across {streams}, to {evidence['spread']:.2f} times their size or "
            "more, so the predictions are too narrow."
        )
    else:
        way = "low" if fields["detail"] == "too_low" else "high"
        text = (
            f"Forecasts have become too {way} across {streams}, by {abs(evidence['shift']):.2f} "
            "standard deviations of their errors or more; their common error usually moves by "
            f"{evidence['usual_shift']:.2f}."
        )
    if worst := evidence["streams"][:_NAMED_IN_WORDS]:
        text += f" Worst are {', '.join(worst)}."
    text += " Look for a cause that they share, such as a new model, a changed input or the market."
    date = date_of(fields["onset"]["time"])
    return f"Since {date}: {text}" if date else text
