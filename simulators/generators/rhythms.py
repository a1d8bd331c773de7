"""Healthy streams as they arrive: late, in runs, on weekdays only, or catching up."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from simulators.generators.streams import Floats, Random
from streamuq.monitor.inputs.rhythm import DAY, HOUR

MONDAY = 1_767_571_200.0


class Schedule(NamedTuple):
    """For each target: its time and its outcome's arrival. For each forecast: the rest."""

    times: Floats
    known: Floats
    targets: Floats
    issued: Floats
    horizons: Floats | None = None


def _one_each(times: Floats, issued: Floats, known: Floats) -> Schedule:
    return Schedule(times, known, np.arange(float(len(times))), issued)


def _steps(n: int, rng: Random, step: float = HOUR, keep: str = "") -> Floats:
    """From a random day on. With office hours, from its morning."""
    times = MONDAY + DAY * rng.integers(7) + step * np.arange(5 * n)
    hours = times % DAY / HOUR
    kept = np.ones(len(times), bool) if not keep else (times - MONDAY) // DAY % 7 < 5
    return times[kept & ((hours >= 8) & (hours < 18) if keep == "office" else True)][:n]


def _prompt(step: float, keep: str = "", late: int = 0) -> Callable[[int, Random], Schedule]:
    def schedule(n: int, rng: Random) -> Schedule:
        times = _steps(n + late, rng, step, keep)
        jitter = rng.uniform(0, 0.2 * step, (2, n))
        return _one_each(times[:n], times[:n] - 0.3 * step + jitter[0], times[late:] + jitter[1])

    return schedule


def _daily(step: float, keep: str = "") -> Callable[[int, Random], Schedule]:
    """Tomorrow's forecasts at noon, and yesterday's outcomes in the morning, up to 3 h late."""

    def schedule(n: int, rng: Random) -> Schedule:
        times = _steps(n, rng, step, keep)
        days = ((times - MONDAY) // DAY).astype(int)
        lateness = rng.uniform(0, 3 * HOUR, (2, days.max() + 1))[:, days] + times % DAY / DAY
        starts = MONDAY + DAY * days
        return _one_each(times, starts - 12 * HOUR + lateness[0], starts + 30 * HOUR + lateness[1])

    return schedule


def many_horizons(n: int, rng: Random, horizons: int = 336) -> Schedule:
    """A daily run of hourly horizons, then the day's outcomes."""
    days = n // horizons + horizons // 48
    times = _steps(24 * days + horizons, rng)
    run, ahead = np.divmod(np.arange(days * horizons), horizons)
    known = times - times % DAY + 23.5 * HOUR + times % DAY / DAY
    known[24 * days :] = np.inf
    return Schedule(times, known, 24.0 * run + ahead, times[24 * run] + ahead / 1000, ahead + 1.0)


def catching_up(n: int, rng: Random) -> Schedule:
    """Hourly, but the first half is history that is sent within seconds."""
    times = _steps(n, rng)
    history = times[n // 2] - 10 + np.arange(n) / n
    issued = np.where(np.arange(n) < n // 2, history, times)
    return _one_each(times, issued, issued + np.where(np.arange(n) < n // 2, 0.1 / n, 60))


def irregular(n: int, rng: Random) -> Schedule:
    times = MONDAY + rng.exponential(600, n).cumsum()
    return _one_each(times, times, times + rng.exponential(HOUR, n))


SCHEDULES: dict[str, Callable[[int, Random], Schedule]] = {
    "hourly": _prompt(HOUR),
    "hourly, 300 late": _prompt(HOUR, late=300),
    "hourly, weekdays": _prompt(HOUR, "weekdays"),
    "quarter-hourly, office hours": _prompt(HOUR / 4, "office"),
    "daily, weekdays": _prompt(DAY, "weekdays"),
    "daily batches of 24": _daily(HOUR),
    "daily batches of 288, weekdays": _daily(HOUR / 12, "weekdays"),
    "daily runs of 336 horizons": many_horizons,
    "catching up": catching_up,
    "irregular": irregular,
}


def arrivals(
    schedule: Schedule, rng: Random, timed: bool = True
) -> list[tuple[float, dict[str, Any]]]:
    """Events with normal errors, each with its arrival, until the forecasts end."""
    signal = rng.normal(0, 3, len(schedule.times))
    outcomes, events = signal + rng.normal(size=len(signal)), []
    for row, target in enumerate(schedule.targets.astype(int).tolist()):
        event = {"type": "forecast", "stream": "s", "id": target, "value": float(signal[target])}
        event |= {"time": float(schedule.times[target])} if timed else {}
        event |= {} if schedule.horizons is None else {"horizon": float(schedule.horizons[row])}
        events.append((float(schedule.issued[row]), event))
    for target in np.flatnonzero(np.isfinite(schedule.known)).tolist():
        event = {"type": "outcome", "stream": "s", "id": target, "value": float(outcomes[target])}
        events.append((float(schedule.known[target]), event))
    end = float(schedule.issued.max())
    return sorted((each for each in events if each[0] <= end), key=lambda each: each[0])
