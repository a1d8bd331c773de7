"""False alerts and missed faults, by a stream's rhythm and by the shape of its values.

python -m simulators.studies.on_call
"""

import argparse
import copy
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from simulators.generators import meters, rhythms
from simulators.studies.alerts import RUN_LENGTH, fired
from simulators.tables import row, table
from streamuq import Engine
from streamuq.monitor.inputs.rhythm import DAY, HOUR

Arrival = tuple[float, dict[str, Any]]
FAULT_AT, FAULT_PATIENCE = 600, 200
_TICK, _LONGEST_WAIT = HOUR / 4, 30 * DAY


def heard(engine: Engine, arrivals: Iterable[Arrival]) -> Iterator[dict[str, Any]]:
    """The alerts that fire, with a look at the clock just before each event."""
    for now, event in arrivals:
        messages = engine.tick(now) + engine.handle(event, now)
        yield from (message for message in messages if message.get("state") == "firing")


def wait_after_stop(engine: Engine, rest: list[Arrival], side: str) -> float:
    """Seconds from the first event that fails to come until `silence` names its side."""
    missed = next(now for now, event in rest if event["type"] == side)
    # Outcomes go on for the forecasts that were made.
    unmade = {event["id"] for _, event in rest if event["type"] == side == "forecast"}
    other = [each for each in rest if each[1]["type"] != side and each[1]["id"] not in unmade]
    ticks: list[Arrival] = [
        (now, {}) for now in np.arange(rest[0][0], missed + _LONGEST_WAIT, _TICK)
    ]
    for now, event in sorted(other + ticks, key=lambda each: each[0]):
        messages = engine.handle(event, now) if event else engine.tick(now)
        if details := [each["detail"] for each in messages if each.get("kind") == "silence"]:
            return max(now - missed, 0) if details == [f"{side}s"] else np.inf
    return np.inf


def by_rhythm(
    name: str, seed: int, length: int = RUN_LENGTH, method: str = "conformal-idr"
) -> tuple[Counter[str], list[float]]:
    """The pairs and the false alerts by kind, and the waits after a stop of either side."""
    rng = np.random.default_rng([seed, *name.encode()])
    arrivals = rhythms.arrivals(rhythms.SCHEDULES[name](length, rng), rng)
    stop = int(len(arrivals) * rng.uniform(0.6, 0.7))
    engine = Engine(method=method)
    alerts = list(heard(engine, arrivals[:stop]))
    rest = arrivals[stop:]
    waits = [wait_after_stop(copy.deepcopy(engine), rest, side) for side in ("forecast", "outcome")]
    alerts += heard(engine, rest)
    known = {event["id"] for _, event in arrivals if event["type"] == "outcome"}
    pairs = sum(event["type"] == "forecast" and event["id"] in known for _, event in arrivals)
    return Counter({"pairs": pairs}) + Counter(alert["kind"] for alert in alerts), waits


def by_shape(name: str, seed: int, length: int = RUN_LENGTH) -> tuple[int, list[float]]:
    """False `bad_data` alerts, and the pairs until each planted fault is named."""
    x, y = meters.HEALTHY[name](length, np.random.default_rng([seed, *name.encode()]))
    engine = Engine(method="residual", alerts={"kinds": ["bad_data"]})
    false, waits = len(list(fired(engine, x, y, steps=range(FAULT_AT)))), []
    for spoil in meters.FAULTS.values():
        steps = range(FAULT_AT, FAULT_AT + FAULT_PATIENCE)
        alerts = fired(copy.deepcopy(engine), x, spoil(y, FAULT_AT), steps=steps)
        waits.append(next((alert["pairs"] - FAULT_AT for alert in alerts), np.inf))
    return false + len(list(fired(engine, x, y, steps=range(FAULT_AT, length)))), waits


def _waits(waits: Any, unit: float) -> list[str]:
    columns = np.transpose(waits) / unit
    return [f"{np.median(each):.0f} ({np.isfinite(each).mean():.0%})" for each in columns]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="of 10,000 pairs, per row")
    parser.add_argument("--methods", nargs="*", default=["conformal-idr", "auto"])
    arguments = parser.parse_args()
    seeds = range(arguments.runs)
    with ProcessPoolExecutor() as pool:
        table("values", "false per 100,000 pairs", *meters.FAULTS)
        for name in meters.HEALTHY:
            false, waits = zip(*pool.map(partial(by_shape, name), seeds), strict=True)
            row(name, f"{np.mean(false) * 1e5 / RUN_LENGTH:.1f}", *_waits(waits, 1))
        for method in arguments.methods:
            table(f"`{method}`", "false per 100,000 pairs", "forecasts stop, h", "outcomes stop, h")
            for name in rhythms.SCHEDULES:
                runs = pool.map(partial(by_rhythm, name, method=method), seeds)
                counts, waits = zip(*runs, strict=True)
                total: Counter[str] = sum(counts, Counter())
                pairs = total.pop("pairs")
                kinds = f" ({', '.join(total)})" if total else ""
                row(name, f"{total.total() * 1e5 / pairs:.1f}{kinds}", *_waits(waits, HOUR))


if __name__ == "__main__":
    main()
