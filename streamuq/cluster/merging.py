"""Requests that concern every shard: what each is asked, and how the answers add up."""

from typing import Any

from streamuq.service.node.administration import PAGE
from streamuq.service.protocol.wire import Message

EVERYWHERE = ("status", "streams", "subscription")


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
    return dict(_summed(answers))


def _summed(values: list[Any]) -> Any:
    present = [value for value in values if value is not None]
    if not present or isinstance(present[0], str):
        return next(iter(present), None)
    if isinstance(present[0], dict):
        keys = dict.fromkeys(key for value in present for key in value)
        return {key: _summed([value.get(key) for value in present]) for key in keys}
    return sum(present)
