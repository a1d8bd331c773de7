"""How to repair bad data where there is no service: in the table, or in a daily job's state."""

import pickle
import shlex
import sqlite3
from collections.abc import Iterable

from streamuq.batch.alert_text import BAD_DATA, is_momentary
from streamuq.engine.events import Message
from streamuq.engine.repair import repair_advice
from streamuq.files.lines import ShownLine
from streamuq.files.records import Record

_MOST_LINES = 10
_COMMAND = "streamuq retract "


def _stored(line: ShownLine) -> int | bytes:
    """A line as the database holds it.

    One with a file's name is pickled, as that need not be valid text.
    """
    return pickle.dumps(line) if isinstance(line, str) else line


class BadRows:
    """Finds the rows behind the ids of an alert. They are kept on disk."""

    def __init__(self, database: sqlite3.Connection, noun: str) -> None:
        """`noun` is what a record's `line` counts."""
        self._database, self._noun = database, noun
        database.execute("CREATE TABLE rows (target, forecast, line)")

    def add(self, records: Iterable[Record]) -> None:
        rows = ((repr((r.stream, r.id)), r.forecast, _stored(r.shown_line)) for r in records)
        self._database.executemany("INSERT INTO rows VALUES (?, ?, ?)", rows)

    def pointed_at(self, alert: Message) -> Message:
        """The alert with the table's `lines` in place of its command, if it is on bad data."""
        if alert["kind"] != BAD_DATA or "lines" in alert["evidence"]:
            return alert
        text, evidence = alert["message"], dict(alert["evidence"])
        for lasting in (False, True):
            text = text.removesuffix(f" {repair_advice(alert['stream'], evidence['ids'], lasting)}")
        evidence.pop("command", None)
        evidence["lines"] = lines = self._lines(alert["stream"], evidence)
        if alert["state"] == "firing":
            is_one = is_momentary(alert) and len(evidence["ids"]) == 1
            text += f" It {'is' if is_one else 'begins'} in {self._noun} {lines[0]}."
        return alert | {"evidence": evidence, "message": text}

    def _lines(self, stream: str, evidence: Message) -> list[ShownLine]:
        """A row for each id. Of several horizons, an absurd forecast is in only one."""
        self._database.execute("CREATE INDEX IF NOT EXISTS by_target ON rows (target)")
        absurd = evidence["value"] if evidence.get("of") == "forecast" else None
        query = "SELECT line FROM rows WHERE target = ? ORDER BY forecast IS ? DESC, rowid LIMIT 1"
        return [
            pickle.loads(line) if isinstance(line, bytes) else line
            for id in evidence["ids"][:_MOST_LINES]
            for (line,) in self._database.execute(query, (repr((stream, id)), absurd))
        ]


def for_state(alert: Message, state: str) -> Message:
    """The alert with a command that works on the `state` folder, if it is on bad data."""
    if alert["kind"] != BAD_DATA:
        return alert
    command = f"{_COMMAND}--state {shlex.quote(state)} "
    return alert | {"message": alert["message"].replace(_COMMAND, command, 1)}
