"""New settings for every shard, or for none.

1. Each shard says whether it can take them.
2. They become what a shard is opened with, so one that dies from here on comes back with them.
3. Each shard takes them. If one refuses after all, every shard goes back to the old ones.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from streamuq.cluster.connection import ShardConnection
from streamuq.errors import InputError, ServiceError, StreamuqError
from streamuq.service.config import Config
from streamuq.service.node.conversion import Effects

# A new method may have to be compiled first.
_PATIENCE = 300.0


def reload(shards: Sequence[ShardConnection], config: Config) -> Callable[[], Effects]:
    """Give all shards a new configuration, and wait for them.

    What it returns must be called on the gateway's own thread.
    """
    old = shards[0].config
    if len(shards) > 1 and config.profile.pooling != old.profile.pooling:
        raise InputError(
            "`pool` decides a stream's shard, so on a cluster it cannot change without a restart, "
            "and `streamuq migrate` if streams move"
        )
    unreachable = ServiceError("a shard is recovering; reload again when it is back")
    for problem in _answers([shard.actor.check.remote(config) for shard in shards], unreachable):
        if problem:
            raise problem
    answers = _apply(shards, config)
    refusal = next((answer for answer in answers if isinstance(answer, StreamuqError)), None)
    if refusal:
        answers = _apply(shards, old)

    def finish() -> Effects:
        for shard, answer in zip(shards, answers, strict=True):
            if not isinstance(answer, Effects):
                shard.reopen()
        if refusal:
            raise refusal
        return sum((answer for answer in answers if isinstance(answer, Effects)), Effects())

    return finish


def _apply(shards: Sequence[ShardConnection], config: Config) -> list[Any]:
    for shard in shards:
        shard.config = config
    return _answers([shard.actor.reload.remote(config) for shard in shards], None)


def _answers(calls: list[Any], if_none: object) -> list[Any]:
    deadline, answers = time.monotonic() + _PATIENCE, []
    for call in calls:
        try:
            answers.append(call.future().result(max(deadline - time.monotonic(), 0)))
        except Exception:
            answers.append(if_none)
    return answers
