"""Requests that concern every shard: what each is asked, and how the answers add up."""

from itertools import zip_longest
from typing import Any

from streamuq.service.node.administration import PAGE
from streamuq.service.node.webhooks import mutes
from streamuq.service.protocol.wire import MUTING, Message

EVERYWHERE = ("status", "streams", "subscription", *MUTING)


def question_for(request: Message, shard: int, shards: int) -> Message:
    marks = str(request.get("mark")).split(",")
    return request | {"mark": marks[shard] if len(marks) == shards else None}


def merged(request: Message, answers: list[Message]) -> Message:
    if refusals := [answer for answer in answers if answer.get("type") == "error"]:
        return refusals[0]
    if request["type"] == "streams":
        rows = sorted(
            (row for answer in answers for row in answer["streams"]), key=lambda row: row["stream"]
        )
        return {"type": "streams", "streams": rows[: request.get("limit", PAGE)]}
    if request["type"] == "subscription":
        positions = {
            topic: seq for answer in answers for topic, seq in answer.get("seq", {}).items()
        }
        return {"mark": ",".join(answer["mark"] for answer in answers), "seq": positions}
    if request["type"] in MUTING:
        done = next((answer for answer in answers if answer["status"] != "unknown"), answers[0])
        return done | {"streams": sum(answer["streams"] for answer in answers)}
    return _status(answers)


def _status(answers: list[Message]) -> Message:
    by_hook = zip_longest(*(answer.get("hooks", []) for answer in answers))
    lists = {
        "hooks": [_hook(list(filter(None, parts))) for parts in by_hook],
        "mutes": mutes.united(answer.get("mutes", []) for answer in answers),
    }
    figures = [{key: answer[key] for key in answer if key not in lists} for answer in answers]
    return dict(_summed(figures)) | lists


def _hook(parts: list[Message]) -> Message:
    counts = ("queued", "muted", "failures", "dropped")
    errors = filter(None, (part["last_error"] for part in parts))
    return parts[0] | {
        **{key: sum(part[key] for part in parts) for key in counts},
        "failing": any(part["failing"] for part in parts),
        "last_error": max(errors, key=lambda error: error["time"], default=None),
    }


def _summed(values: list[Any]) -> Any:
    present = [value for value in values if value is not None]
    if not present or isinstance(present[0], str):
        return next(iter(present), None)
    if isinstance(present[0], dict):
        keys = dict.fromkeys(key for value in present for key in value)
        return {key: _summed([value.get(key) for value in present]) for key in keys}
    return sum(present)
