"""What a table's columns and the flags say about when its forecasts were issued."""

from streamuq._checks import shown
from streamuq._durations import Span, span, unit_in
from streamuq.engine.events import Horizon
from streamuq.errors import InputError
from streamuq.files import names
from streamuq.files.columns import Columns, horizon_column
from streamuq.files.numbers import is_missing
from streamuq.files.records import HORIZON, IN_TURN, ISSUED, ISSUED_EVERY, Timing
from streamuq.files.rows import Rows
from streamuq.files.times.column import TimeColumn
from streamuq.files.times.finding import are_target_years


def horizon_of(cell: str) -> Horizon:
    label = names.label(cell)
    return int(label) if label.isdecimal() and len(label) < 16 else str(cell) or None


def constant_horizon(rows: Rows, columns: Columns) -> str | None:
    given = columns.horizon
    is_constant = given not in ("none", "steps") and not horizon_column(rows.table, columns)
    return given if is_constant else None


def settle(rows: Rows, columns: Columns, needs_dates: bool) -> Timing:
    """Decide when the table's forecasts were issued.

    It `needs_dates` if a setting or the delay is a length of time.
    """
    if columns.cumulative and columns.quantiles:
        raise InputError("--cumulative cannot go with --quantiles, since quantiles do not add up")
    timing, header, places = Timing(cumulative=columns.cumulative), rows.table.header, rows.places
    constant = constant_horizon(rows, columns)
    labels = {constant} if constant else rows.horizons
    timing.has_horizons = bool(labels)
    timing.whole_horizons = all(not isinstance(horizon_of(cell), str) for cell in labels)
    unit = None if places.horizon is None else unit_in(header[places.horizon])
    leads = {horizon_of(c): Span(1) if is_missing(c) else span(c, unit) for c in labels}
    if all(leads.values()) and any(not is_missing(cell) for cell in labels):
        timing.leads = {horizon: lead for horizon, lead in leads.items() if lead}
    ahead = constant or ("" if places.horizon is None else header[places.horizon])

    if rows.issues:
        timing.kind, timing.source = ISSUED, rows.issues.name
        if not rows.times and not timing.leads:
            odd = next((cell for cell in sorted(labels) if not span(cell)), "")
            raise InputError(
                f"{rows.name} has the horizon {shown(odd)}, which is no number or duration; "
                "name the column of the times that its forecasts are for with --time"
            )
    elif columns.issued_every:
        timing.kind, timing.source = ISSUED_EVERY, columns.issued_every
        timing.period = span(columns.issued_every) if places.run is None else None
        if timing.period and timing.period.size <= 0:
            raise InputError(f"--issued-every must be above 0, got {shown(columns.issued_every)}")
        needs_dates |= bool(timing.period and timing.period.unit != "step")
    elif rows.times and rows.times.survey.is_mostly_read and timing.leads:
        timing.kind, timing.source = HORIZON, ahead
    if timing.kind == IN_TURN and (constant or columns.horizon == "steps" not in header):
        raise InputError(
            f"--horizon {columns.horizon} needs the rows' times, and {rows.name} has none; "
            "name their column with --time"
        )

    if columns.horizon in ("none", "steps") and not horizon_column(rows.table, columns):
        timing.windows = "one" if columns.horizon == "none" else "steps"
    elif not labels:
        timing.windows = "steps" if timing.kind == ISSUED or columns.cumulative else "one"
    if places.id is not None:
        timing.ids = "times" if places.id in places.time else "given"
    _settle_columns(rows, timing, needs_dates, bool(columns.time))
    if rows.releases:
        settle_releases(rows, rows, timing, columns)
    return timing


def _settle_columns(rows: Rows, timing: Timing, needs_dates: bool, time_is_named: bool) -> None:
    """Settle the columns of times and of issue times, and note in `timing` what they show."""
    times, issues = rows.times, rows.issues
    needed = needs_dates or timing.kind != IN_TURN
    for column, other in ((times, issues), (issues, times)):
        if column:
            column.settle(rows.name, needed, True, other)
    if times and issues:
        if issues.dated and (time_is_named or _has_target_years(rows)):
            times.read_as_periods()
        times.count_like(issues)
        issues.count_like(times)
        if rows.count and times.dated != issues.dated:
            raise InputError(
                f"{rows.name} has dates in only one of {shown(times.name)} and "
                f"{shown(issues.name)}; name the right columns with --time and --issued"
            )
        timing.target_period = longer_period(times, issues)
    main = times or issues
    if needs_dates and rows.count and not (main and main.dated):
        raise InputError(_without_dates(rows.name, main))
    if not main:
        return
    timing.dated, timing.counted, timing.zoned = main.dated, main.counts, main.zoned
    timing.has_clock = any(column.has_clock for column in (times, issues) if column)
    timing.names_ends, timing.usual_offset = main.names_ends, main.usual_offset
    timing.in_order, timing.backwards = main.reading.in_order, main.reading.newest_first
    timing.tied, timing.shortest_gap = bool(main.reading.ties), main.shortest_gap
    if not timing.dated:
        # Step numbers have no hours, so "24h" can only be 24 of them.
        timing.leads = {h: _in_steps(h, lead) for h, lead in timing.leads.items()}


def settle_releases(outcomes: Rows, rows: Rows, timing: Timing, columns: Columns) -> str | None:
    """Take the `outcomes`' dates of release for the forecasts in `rows`, or say why they are not.

    If the user named them, that is an error.
    """
    releases, issues = outcomes.releases, rows.issues or rows.times
    assert releases is not None
    name = f"{shown(releases.name)} of {outcomes.name}"
    if columns.may_lack_one:
        obstacle = (
            f"a job with a state cannot use the dates of release in {name}, since it learns each "
            "outcome when a table brings it; give each run only the values that are then current"
        )
    elif timing.kind == IN_TURN or not issues:
        obstacle = (
            f"the dates of release in {name} need issue times, and {rows.name} has none; name "
            "their column with --issued COL, or say how far ahead the forecasts are with --horizon"
        )
    else:
        obstacle = _unfit_releases(releases, outcomes, issues, bool(columns.released))
    if obstacle and columns.released:
        raise InputError(obstacle)
    if issues and not obstacle:
        timing.released, outcomes.release_period = releases.name, longer_period(releases, issues)
    return obstacle or None


def _unfit_releases(
    releases: TimeColumn, outcomes: Rows, issues: TimeColumn, is_named: bool
) -> str:
    """Settle the dates of release, and say why they cannot be used. It is empty if they can."""
    name = f"{shown(releases.name)} of {outcomes.name}"
    releases.settle(outcomes.name, True, False, outcomes.times or issues)
    if issues.dated:
        releases.read_as_periods()
    releases.count_like(issues)
    if not releases.reading.read:
        return f"{name} has no dates; name the column of the dates of release with --released"
    if releases.dated != issues.dated:
        return (
            f"only one of {name} and {shown(issues.name)} has dates, so they cannot be compared; "
            "name a column of issue dates with --issued"
        )
    if not is_named and releases.reading.ties == releases.reading.read - 1 > 0:
        return (
            f"{name} has one date throughout, which may be that of a download; if nothing was "
            "known before it, name it with --released"
        )
    return ""


def _has_target_years(rows: Rows) -> bool:
    """Whether a time that was found is the target's year, and no mere part of another date."""
    places = rows.places
    return not rows.horizons and are_target_years(rows.table, places.time[0], places.issued[0])


def longer_period(column: TimeColumn, issues: TimeColumn) -> Span | None:
    """The period that a column's times name, if an issue time can fall inside one."""
    own, other = column.period, issues.period
    return own if own and (not other or other.about < own.about) else None


def _in_steps(horizon: Horizon, lead: Span) -> Span:
    if lead.unit == "step":
        return lead
    return span("".join(c for c in str(horizon) if c.isdecimal() or c == ".")) or Span(1)


def _without_dates(name: str, column: TimeColumn | None) -> str:
    cause = "has no column of dates"
    if column and (unread := column.survey.unread):
        cause = f"has {shown(unread.text)} for a date on line {unread.line}"
    return (
        f"--max-age, and a --delay or --issued-every in time, need the rows' times, and {name} "
        f"{cause}; name their column with --time"
    )


def notes(rows: Rows, timing: Timing) -> list[str]:
    """What the user should know about how the times were read and the rows ordered."""
    found = []
    if rows.times and rows.times.serials:
        found.append(f"The times of {rows.name} were read as spreadsheet day numbers.")
    if timing.kind == IN_TURN and not timing.in_order:
        found.append(f"{rows.name} is out of order, and was sorted by time.")
    elif timing.kind == IN_TURN and timing.backwards:
        found.append(f"{rows.name} has its newest row first, and was read from the end.")
    return found
