"""From a call's keywords to a reader, settings and predictions."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from streamuq._checks import one_of, shown, whole
from streamuq._durations import delay_of, text_of
from streamuq.batch import defaults
from streamuq.batch.predictions import Extras, Predictions, has_probabilities
from streamuq.batch.run import TableRun, needs_dates
from streamuq.batch.writers import Layout
from streamuq.driver.workers import Jobs
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.files import quantile_columns
from streamuq.files.columns import Columns
from streamuq.files.evidence.doubt import as_keywords
from streamuq.files.reader import WARNING, Reader
from streamuq.frames.frame import Frame
from streamuq.schedule.timeline import Timeline

_COLUMN_KEYWORDS = (
    *("forecast", "outcome", "stream", "id", "horizon", "time", "issued", "issued_every"),
    *("members", "features", "quantiles", "where", "decimal", "date_order", "released"),
    *("wide", "outcomes", "join", "encoding", "sheet", "cumulative"),
)
_LISTS = ("members", "features", "where")


def _columns(given: dict[str, Any], has_state: bool) -> Columns:
    if isinstance(given.get("forecast"), list | tuple):
        models = given.pop("forecast")
        given |= {"members": models} if len(models) != 1 else {"forecast": models[0]}
    if "wide" in given:
        one_of("wide", given["wide"], ("steps", "series"))
    for name, value in given.items():
        if name == "outcomes":
            given[name] = _outcomes(value)
        elif name == "cumulative":
            if not isinstance(value, bool):
                raise InputError(f"cumulative must be True or False, got {shown(value)}")
        elif name == "quantiles":
            given[name] = quantile_columns.wanted(value)
        elif name in ("issued_every", "horizon"):
            given[name] = text_of(name, value)
        elif isinstance(value, list | tuple):
            given[name] = tuple(map(str, value))
        else:
            given[name] = (str(value),) if name in _LISTS else str(value)
    return Columns(**given, may_lack_one=has_state)


def _outcomes(source: Any) -> Path | Frame:
    if isinstance(source, str | os.PathLike):
        return Path(source)
    frame = Frame(source)
    frame.name = "the table of outcomes"
    if not len(frame):
        raise InputError("the table of outcomes has no rows")
    return frame


class FrameRun:
    """A call on a data frame. It lasts until `stack` closes."""

    def __init__(
        self, table: Any, keywords: Mapping[str, Any], state: str | None, stack: ExitStack
    ) -> None:
        settings = {name: value for name, value in keywords.items() if value is not None}
        if "pool" in keywords:
            settings["pool"] = keywords["pool"]
        given = {name: settings.pop(name) for name in _COLUMN_KEYWORDS if name in settings}
        self.delay = delay_of(text_of("delay", settings.pop("delay", 0)))
        self._extras = Extras.checked(
            *(settings.pop(n, None) for n in ("above", "below", "scenarios", "copula"))
        )
        jobs = settings.pop("jobs", None)
        self._jobs = Jobs.asked(None if jobs is None else whole("jobs", jobs, 1, 4096))
        self._settings, self._state, self._stack = defaults.CALIBRATE | settings, state, stack
        profile, self.frame = self._profile_over({}), Frame(table)
        self.columns = replace(
            _columns(given, state is not None), reads_booleans=has_probabilities(profile)
        )
        self._timed = needs_dates(profile, self.delay)

    def open(self) -> Reader:
        """An unchecked reader. A frame is taken for wide only if it cannot be long."""
        opened = partial(Reader, self.frame, timed=self._timed, spelling=as_keywords, checked=False)
        if self.columns.wide is None and self.columns.outcomes is None:
            with suppress(InputError):
                return opened(replace(self.columns, wide="no"))
        return opened(self.columns)

    @cached_property
    def reader(self) -> Reader:
        reader = self._stack.enter_context(self.open())
        reader.check()
        if self._extras.copula == "members" and not reader.rows.places.members:
            raise InputError('copula="members" needs the columns of an ensemble as `members`')
        return reader

    def scheduled(self) -> TableRun:
        return TableRun(
            self.reader,
            self.delay,
            self._profile_over,
            self._extras,
            self._jobs,
            self._stack,
            True,
        )

    def daily(self) -> tuple[Predictions, Layout]:
        """Run it as a daily job."""
        # Here, so that a call without a state loads nothing of the service.
        from streamuq.daily.job import Job

        assert self._state is not None
        profile = self._profile_over(defaults.STORED | defaults.levels_for(self.reader.labels))
        job = Job(self._state, profile, self.reader, self._extras, self._stack, "row")
        predictions, firing = job.run(self.delay), job.firing
        fired = [alert for alert in job.alerts if alert["state"] == "firing" and alert in firing]
        alerts = (f"{alert['stream']}: {alert['message']}" for alert in fired[:5])
        self.warn(job.timeline, [*job.notes(), *alerts], 4)
        return predictions, job.layout

    def warn(self, timeline: Timeline, more: Sequence[str] = (), depth: int = 3) -> None:
        """Give the notes as warnings, to the caller `depth` frames up.

        `more` may hold commands, whose flags stay flags.
        """
        assumed, skipped = timeline.assumed(), self.reader.skipped
        lines = [f"{assumed['statement']} {assumed['warning']}"] if assumed["warning"] else []
        lines += (note.removeprefix(WARNING) for note in self.reader.notes)
        lines += timeline.notes(self.reader)
        # A daily job names every row that it does not use.
        unremarked = "no forecast" if self._state is None else "no forecast of"
        lines += (
            f"{count:,} rows have {reason}, such as row {skipped.lines[reason][0]}."
            for reason, count in skipped.counts.items()
            if reason not in ("no outcome", "no content") and not reason.startswith(unremarked)
        )
        for line in (*map(in_keywords, lines), *more):
            warnings.warn(line, UserWarning, stacklevel=depth)

    def _profile_over(self, fallbacks: dict[str, Any]) -> Profile:
        return Profile(fallbacks | self._settings)


def in_keywords(text: str) -> str:
    """A message that names flags, for a caller who has keywords."""
    text = re.sub(r"--([a-z-]+) (COL|N|[\w']*\d\w*)\b", r"--\1=\2", text)
    return re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), text)
