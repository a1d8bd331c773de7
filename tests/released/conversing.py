"""Events go to an engine or a service, and what comes back is cut down to what is pinned."""

import math
from itertools import groupby, pairwise

_BAND = ("points", "lower", "upper", "cdf")


def condensed(message):
    """A message whose band, which is most of its size, has given way to sums over it."""
    if "points" not in message:
        return message
    points = message["points"]
    gaps = [right - left for left, right in pairwise(points)]
    areas = {name: math.fsum(map(float.__mul__, gaps, message[name])) for name in _BAND[1:]}
    return message | areas | {"points": [points[0], points[-1]]}


def messages_of(engine, steps):
    """The messages of each step. A step is an event, a time and an event, or a time alone."""

    def taken(step):
        if isinstance(step, dict):
            return engine.handle(step)
        return engine.handle(step[1], step[0]) if isinstance(step, list) else engine.tick(step)

    return [[condensed(message) for message in taken(step)] for step in steps]


def replies_of(client, events):
    replies = []
    for alone, group in groupby(events, lambda event: event["type"] == "scenarios"):
        batch = list(group)
        replies += map(client.send, batch) if alone else client.send(batch)
    return [*map(condensed, replies)]
