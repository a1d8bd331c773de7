"""Finding the column that says when each outcome's value was published."""

from streamuq.files import names
from streamuq.files.tabular import Tabular
from streamuq.files.times import finding
from streamuq.files.times.dates import moment
from streamuq.files.times.periods import NUMBERINGS

_NAMES = (
    "(data)?(asof|vintage|released?|publish(ed)?|publication|report(ed)?|revised|revision|issued?)"
    "(at|on|date|time|datetime|timestamp)?(utc)?|date(released|published|reported)|realtimestart"
)


def column(table: Tabular, wanted: str | None, is_alone: bool) -> int | None:
    """The place of the dates of publication. The table `is_alone` if it has only outcomes.

    Only there is a column taken unasked: if its name fits, and its dates follow the table's times.
    """
    if wanted:
        is_declined = wanted == "none" and wanted not in table.header
        return None if is_declined else names.find("released", wanted, table)
    named = names.matching(_NAMES, table.header) if is_alone else []
    dated = [place for place in named if table.mostly(place, finding.is_date)]
    others = [place for place in range(len(table.header)) if place not in dated]
    return next((place for place in dated if _follows_times(table, place, others)), None)


def _follows_times(table: Tabular, place: int, others: list[int]) -> bool:
    time, _ = finding.time_and_issue(table, others, [], None, [], False)
    if time and table.mostly(time[0], finding.is_date):
        return finding.comes_before(table, time[0], place)
    return any(_follows_periods(table, place, other) for other in time[:1] or others)


def _follows_periods(table: Tabular, place: int, periods: int) -> bool:
    """Whether most dates lie after the start of a period that is written as a number."""

    def follows(row: list[str]) -> bool:
        date = moment(row[place], "dmy") or moment(row[place], "mdy")
        starts = (numbering.start(row[periods]) for numbering in NUMBERINGS)
        return date is not None and any(start is not None and start < date for start in starts)

    return 2 * sum(map(follows, table.sample)) > len(table.sample)
