"""Dates as people write them. Their order, and the rows', is decided from a whole column."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

ORDERS = ("dmy", "mdy", "ymd")
_NAMES = (
    "jan ene gen|feb fév fev|mar mär mrz mrt|apr avr abr|may mai mei mag|jun juin giu|"
    "jul juil lug|aug aoû ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {name: k for k, names in enumerate(_NAMES.split("|"), 1) for name in names.split()}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"\(?([a-z]{1,4}\b)?\)?(?:([+-])(\d\d):?(\d\d)?$)?",
    re.IGNORECASE,
)
_INTERVAL = re.compile(r"\s+(?:-|\u2013|to|bis)\s+|(?<=:\d\d)/|(?<=Z)/|(?<=^\d{4}-\d\d-\d\d)/")
_CLOCK_INTERVAL = re.compile(r"(?<![\dT:])(\d\d?:\d\d)-\d\d?:\d\d$")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:T[\d:.]+(?:Z|[+-][\d:]+)?| \d\d(?::\d\d:\d\d)?)?").fullmatch
# Jan-20, as spreadsheets write a month. They write a day of the year as 20-Jan.
_SHORT_YEAR = re.compile(r"[^\W\d]+\.?(-| ?')\d\d").fullmatch
_YEAR_AND_MONTH = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(?:\.0+)?").fullmatch
_LABELLED_YEAR = re.compile(r"[FC]Y ?(\d{4})", re.IGNORECASE).fullmatch
is_step = re.compile(r"-?\d{1,19}(?:\.\d+)?").fullmatch
_HOUR = 3600
# A spreadsheet's day number for the start of 1970, and the days from then to the end of 2099.
SERIAL_1970, SERIAL_DAYS = 25_569, 47_482


def months_named(words: list[str]) -> list[int]:
    """The numbers of the months among some words in lower case."""
    return [m for word in words if (m := _MONTHS.get(word[:4]) or _MONTHS.get(word[:3]))]


@lru_cache(maxsize=512)
def _day(text: str, order: str) -> float | None:
    """The start of the day that a date names, in seconds since 1970, or None."""
    words = re.findall(r"[^\W\d]+", text.lower())
    parts = re.findall(r"\d{1,9}", text)
    months = months_named(words)
    if len(parts) == 1 and len(parts[0]) == 8:
        year, month, day = parts[0][:4], parts[0][4:6], parts[0][6:]
    elif months and len(parts) == 2:
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        month = str(months[-1])
    elif months and len(parts) == 1 and (len(parts[0]) == 4 or _SHORT_YEAR(text)):
        year, month, day = parts[0], str(months[-1]), "1"
    elif len(parts) == 2 and words == ["w"] and len(parts[0]) == 4:
        return _monday(int(parts[0]), int(parts[1]))
    elif len(parts) == 2 and words in ([], ["q"], ["m"]) and max(map(len, parts)) == 4:
        (month, year), day = sorted(parts, key=len), "1"
        month = str(3 * int(month) - 2) if words == ["q"] else month
    elif len(parts) == 3:
        if len(parts[0]) == 4:
            order = "ymd"
        elif order == "ymd" and len(parts[2]) == 4:
            return None
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
    else:
        return None
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return datetime(century + int(year), int(month), int(day), tzinfo=UTC).timestamp()
    except ValueError:
        return None


def _monday(year: int, week: int) -> float | None:
    try:
        return datetime.fromisocalendar(year, week, 1).replace(tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _zone(clock: re.Match[str]) -> int | None:
    zone, sign, east, east_minutes = clock.groups("")[4:]
    if sign:
        return int(sign + "1") * (int(east) * _HOUR + int(east_minutes or 0) * 60)
    return _ZONES[zone.lower()] * _HOUR if zone.lower() in _ZONES else None


def _start(cell: str) -> str:
    return _CLOCK_INTERVAL.sub(r"\1", _INTERVAL.split(cell)[0])


def offset(cell: str) -> float | None:
    """How many seconds a time's zone is ahead of UTC, if it names one."""
    if ":" not in cell:
        return None
    if _ISO(cell) and not cell.endswith("Z") and cell.count("-") == 2 and "+" not in cell:
        return None
    clock = CLOCK.search(_start(cell))
    return _zone(clock) if clock else None


@lru_cache(maxsize=4096)
def moment(cell: str, order: str) -> float | None:
    """Seconds since 1970, or None. An interval is its start, and no zone means UTC."""
    if _ISO(cell):
        try:
            parsed = datetime.fromisoformat(cell)
            return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()
        except ValueError:
            pass
    if is_step(cell):
        return _numeric(cell)
    cell = _start(cell)
    clock = CLOCK.search(cell)
    if clock is None:
        return _day(cell, order)
    rest = cell[clock.end() :] if re.fullmatch(r"\s*\d{4}", cell[clock.end() :]) else ""
    day = _day(f"{cell[: clock.start()]} {rest}" if clock.start() else cell[clock.end() :], order)
    hours, minutes, seconds, half = clock.groups("")[:4]
    if day is None or int(hours) > 24 or int(minutes) > 59:
        return None
    hour = int(hours) % 12 + 12 * (half in "pP") if half else int(hours)
    wall = day + hour * _HOUR + int(minutes) * 60 + float(seconds.replace(",", ".") or 0)
    return wall - (_zone(clock) or 0)


def _numeric(cell: str) -> float | None:
    """The moment that digits stand for, as 20240131 or as a count since 1970; or None."""
    if cell.isdecimal() and len(cell) in (8, 10, 12, 14) and cell.startswith(("19", "20")):
        day = _day(cell[:8], "ymd")
        hour, minute, second = (int(cell[k : k + 2] or 0) for k in (8, 10, 12))
        if day is not None and hour <= 24:
            return day + hour * _HOUR + minute * 60 + second
    value = float(cell)
    while value >= 1e11:  # milli-, micro- or nanoseconds
        value /= 1000
    return value if value >= 1e8 else None


def serial(cell: str) -> float | None:
    """The moment that a spreadsheet's day number stands for, from 1970 to 2099."""
    days = float(plain) - SERIAL_1970 if is_step(plain := cell.replace(",", ".")) else -1
    return float(round(days * 24 * _HOUR)) if 0 <= days < SERIAL_DAYS else None


def numbered_month(cell: str) -> float | None:
    """The start of a month that is written as 202401."""
    return _day("-".join(found.groups()), "ymd") if (found := _YEAR_AND_MONTH(cell)) else None


@lru_cache(maxsize=4096)
def written(time: float, dated: bool) -> str:
    """A time in ISO 8601 and UTC, or as a step number: the same however the file spells it."""
    if not dated or not -6e10 < time < 2.5e11:
        return f"{time:.15g}"
    text = (datetime(1970, 1, 1) + timedelta(seconds=time)).isoformat()
    return text.removesuffix("T00:00:00")


def position(cell: str, order: str) -> float | None:
    """What puts rows in order: a moment, or else a plain count such as a step number."""
    time = moment(cell, order)
    if time is None and (labelled := _LABELLED_YEAR(cell)):
        return float(labelled[1])
    return float(cell) if time is None and is_step(cell) else time
