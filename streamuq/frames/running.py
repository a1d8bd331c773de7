"""From a call's keywords to a reader, settings and predictions."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from streamuq._checks import shown
from streamuq.batch import defaults
from streamuq.batch.predictions import Extras, Predicted
from streamuq.batch.progress import with_progress
from streamuq.batch.replay import Observe, Replay
from streamuq.batch.timing.row_keys import identified
from streamuq.batch.timing.timeline import Timeline
from streamuq.daily.job import Job
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.files.columns import Columns
from streamuq.files.reader import Reader
from streamuq.files.records import IN_TURN
from streamuq.files.times.spans import delay_of
from streamuq.frames.frame import Frame

_COLUMN_KEYWORDS = (
    *("forecast", "outcome", "stream", "id", "horizon", "time", "issued", "issued_every"),
    *("members", "features", "where", "decimal", "date_order"),
)
_LISTS = ("members", "features", "where")


def text_of(name: str, value: Any) -> str:
    """A length of time, as the flags write it."""
    if isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]").item()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.6f}s"
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise InputError(f"{name} must be a number of steps or a duration, got {shown(value)}")
    return str(value)


def _columns(given: dict[str, Any], has_state: bool) -> Columns:
    if isinstance(given.get("forecast"), list | tuple):
        models = given.pop("forecast")
        given |= {"members": models} if len(models) != 1 else {"forecast": models[0]}
    for name, value in given.items():
        if name in ("issued_every", "horizon"):
            given[name] = text_of(name, value)
        elif isinstance(value, list | tuple):
            given[name] = tuple(map(str, value))
        else:
            given[name] = (str(value),) if name in _LISTS else str(value)
    return Columns(**given, wide="no", may_lack_one=has_state)


class Run:
    """A frame on its way through the engine. It lasts until `stack` closes."""

    def __init__(
        self, table: Any, keywords: Mapping[str, Any], state: str | None, stack: ExitStack
    ) -> None:
        settings = {name: value for name, value in keywords.items() if value is not None}
        if "pool" in keywords:
            settings["pool"] = keywords["pool"]
        given = {name: settings.pop(name) for name in _COLUMN_KEYWORDS if name in settings}
        self.delay = delay_of(text_of("delay", settings.pop("delay", 0)))
        self.extras = Extras.checked(
            *(settings.pop(n, None) for n in ("above", "scenarios", "copula"))
        )
        self._settings, self._state, self._stack = defaults.CALIBRATE | settings, state, stack
        self.profile, self.frame = Profile(self._settings), Frame(table)
        timed = bool(self.profile.defaults.max_age) or self.delay.unit != "step"
        self.reader = stack.enter_context(
            Reader(self.frame, _columns(given, state is not None), timed)
        )
        if self.extras.copula == "members" and not self.reader.rows.places.members:
            raise InputError('copula="members" needs the columns of an ensemble as `members`')

    def replay(self, observe: Observe | None = None, *, summarised: bool) -> Replay:
        reader, records = self.reader, None
        if reader.timing.kind == IN_TURN and reader.rows.times:
            # Ids from the times, so that the order of the rows changes no PIT.
            records = (record for _, record in identified(reader, reader.timing))
            reader.timing = replace(reader.timing, ids="final")
        together = bool(self.extras.scenarios) or self.profile.has_pools
        self.timeline = Timeline(reader, self.delay, with_progress, together, records)
        self._stack.enter_context(self.timeline)
        profile = Profile(defaults.roomy(self.timeline.most_waiting) | self._settings)
        return Replay(
            self.timeline,
            profile,
            self.extras,
            observe,
            watch=with_progress,
            noun="row",
            summarised=summarised,
        )

    def predictions(self) -> Iterator[Predicted]:
        if self._state is None:
            yield from self.replay(summarised=False)
            self.warn()
            return
        profile = Profile(defaults.STORED | self._settings)
        job = Job(self._state, profile, self.reader, self.extras, self._stack, "row")
        yield from job.run(self.delay, with_progress)
        self.timeline = job.timeline
        fired = [
            alert for alert in job.alerts if alert["state"] == "firing" and alert in job.firing
        ]
        self.warn(
            [*job.notes(), *(f"{alert['stream']}: {alert['message']}" for alert in fired[:5])]
        )

    def warn(self, more: Sequence[str] = ()) -> None:
        """Give the notes as warnings. `more` may hold commands, whose flags stay flags."""
        assumed, skipped = self.timeline.assumed(), self.reader.skipped
        lines: Iterable[str] = (
            *[f"{assumed['statement']} {assumed['warning']}"] * bool(assumed["warning"]),
            *self.timeline.notes(),
            *(
                f"{count:,} rows have {reason}, such as row {skipped.lines[reason][0]}."
                for reason, count in skipped.counts.items()
                if reason not in ("no outcome", "no content")
                and not (reason.startswith("no forecast") and self._state is None)
                and not reason.startswith("no forecast of")
            ),
        )
        for line in (*map(in_keywords, lines), *more):
            warnings.warn(line, UserWarning, stacklevel=4)


def in_keywords(text: str) -> str:
    """A message that names flags, for a caller who has keywords."""
    text = re.sub(r"--([a-z-]+) (COL|N|[\w']*\d\w*)\b", r"--\1=\2", text)
    return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)
