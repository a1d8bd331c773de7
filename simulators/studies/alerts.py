"""False alerts and detection delays of the default alerts, beside river's ADWIN and PageHinkley.

python -m simulators.studies.alerts [--data FOLDER]
"""

import argparse
import copy
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from river import drift

from simulators.generators import streams
from simulators.generators.real import RealStream, real_streams
from simulators.generators.streams import Floats, Pairs, Random
from simulators.tables import row, table
from streamuq import Engine

RUN_LENGTH = 10_000
CHANGE_AT = 1500
# A shift added to a real stream is caught if `bias` fires, the right way, within this many pairs.
# Where that alert was firing already, the delay is 0, and such trials are counted apart.
PATIENCE = 200
PEERS: dict[str, Callable[[], Any]] = {"ADWIN": drift.ADWIN, "PageHinkley": drift.PageHinkley}


def _with_errors(draw: Callable[[int, Random], Floats]) -> Callable[[int, Random], Pairs]:
    def generate(n: int, rng: Random) -> Pairs:
        x = rng.normal(0, 3, n)
        return x, x + draw(n, rng)

    return generate


normal = _with_errors(lambda n, rng: rng.normal(size=n))


def _thousandfold(n: int, rng: Random) -> Pairs:
    x, y = normal(n, rng)
    return 1000 * x, 1000 * y


# Each with the number of outcomes that are late.
STATIONARY: dict[str, tuple[Callable[[int, Random], Pairs], int]] = {
    "normal": (normal, 0),
    "normal, times 1,000": (_thousandfold, 0),
    "heavy-tailed (t, 2 d.f.)": (_with_errors(lambda n, rng: rng.standard_t(2, n)), 0),
    "skewed (gamma example)": (streams.gamma, 0),
    "biased from the start": (_with_errors(lambda n, rng: rng.normal(3, 1, n)), 0),
    "counts, 80% zeros": (streams.zero_inflated, 0),
    "AR(1), 0.5": (lambda n, rng: streams.autocorrelated(n, rng, 0.5), 0),
    "AR(1), 0.8": (streams.autocorrelated, 0),
    "normal, 48 late": (normal, 48),
    "AR(1), 0.8, 48 late": (streams.autocorrelated, 48),
}
# Each turns forecasts and outcomes into their changed form, and names the alert that it calls for.
CHANGES: dict[str, tuple[Callable[[Floats, Floats, Random], Pairs], str]] = {
    "shift of 1 sd": (lambda x, y, rng: (x, y + 1), "bias"),
    "spread doubles": (lambda x, y, rng: (x, x + 2 * (y - x)), "spread"),
    "forecasts turn to noise": (lambda x, y, rng: (rng.permutation(x), y), "discrimination"),
}


def fired(
    engine: Engine, x: Floats, y: Floats, delay: int = 0, steps: range | None = None
) -> Iterator[dict[str, Any]]:
    """Feed the given steps of a stream, and yield each alert that fires."""
    for step in range(len(x)) if steps is None else steps:
        messages = engine.handle({"type": "forecast", "stream": "s", "id": step, "value": x[step]})
        if (id := step - delay) >= 0:
            messages += engine.handle({"type": "outcome", "stream": "s", "id": id, "value": y[id]})
        yield from (message for message in messages if message.get("state") == "firing")


def peer_alarms(name: str, errors: Floats) -> list[int]:
    detector, alarms = PEERS[name](), []
    for count, error in enumerate(errors.tolist(), 1):
        detector.update(error)
        if detector.drift_detected:
            alarms.append(count)
    return alarms


def false_alerts(name: str, seed: int) -> list[int]:
    generate, delay = STATIONARY[name]
    x, y = generate(RUN_LENGTH, np.random.default_rng([seed, *name.encode()]))
    ours = len(list(fired(Engine(), x, y, delay)))
    return [ours, *(len(peer_alarms(peer, y - x)) for peer in PEERS)]


def delays(name: str, seed: int) -> list[float]:
    """Pairs from the change to the alert of the right kind, and to each peer's first alarm."""
    rng = np.random.default_rng([seed, *name.encode()])
    x, y = normal(CHANGE_AT + 500, rng)
    change, kind = CHANGES[name]
    x[CHANGE_AT:], y[CHANGE_AT:] = change(x[CHANGE_AT:], y[CHANGE_AT:], rng)
    ours = (alert["pairs"] for alert in fired(Engine(), x, y) if alert["kind"] == kind)
    return [
        next((count - CHANGE_AT for count in alarms if count > CHANGE_AT), np.inf)
        for alarms in (ours, *(peer_alarms(peer, y - x) for peer in PEERS))
    ]


def on_real_stream(stream: RealStream, trials: int = 10) -> tuple[list[float], list[float]]:
    """Episodes and the peers' alarms per 1,000 pairs; and the delays after an added shift."""
    _, _, x, y, delay = stream
    engine, episodes, position, waits = Engine(), 0, 0, []
    for trial, start in enumerate(np.linspace(500, len(x) - PATIENCE - delay, trials).astype(int)):
        episodes += len(list(fired(engine, x, y, delay, range(position, start))))
        position, sign = start, (-1) ** trial
        shifted = y + sign * 2 * np.std(y - x) * (np.arange(len(y)) >= start)
        steps = range(start, start + PATIENCE + delay)
        wanted = "too_low" if sign > 0 else "too_high"
        alerts = fired(copy.deepcopy(engine), x, shifted, delay, steps)
        caught = (
            a["pairs"] - start for a in alerts if a["detail"] == wanted and a["pairs"] > start
        )
        open_already = engine.handle({"type": "stats", "stream": "s"})[0]["alerts"]
        waits.append(
            next(caught, 0 if any(a["detail"] == wanted for a in open_already) else np.inf)
        )
    episodes += len(list(fired(engine, x, y, delay, range(position, len(x)))))
    counts = [episodes, *(len(peer_alarms(peer, y - x)) for peer in PEERS)]
    return [1000 * count / len(x) for count in counts], waits


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30, help="of 10,000 pairs, per kind of stream")
    parser.add_argument("--trials", type=int, default=100, help="per kind of change")
    parser.add_argument("--data", type=Path, help="the folder of real streams")
    arguments = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        table("false alerts per 100,000 pairs", "streamuq", *PEERS)
        for name in STATIONARY if arguments.runs else ():
            counts = list(pool.map(false_alerts, [name] * arguments.runs, range(arguments.runs)))
            row(name, *(f"{rate:,.1f}" for rate in np.mean(counts, axis=0) * 1e5 / RUN_LENGTH))
        table("median delay in pairs (share caught in 500)", "streamuq", *PEERS)
        for name in CHANGES if arguments.trials else ():
            waits = np.array(
                [*pool.map(delays, [name] * arguments.trials, range(arguments.trials))]
            )
            row(name, *(f"{np.median(w):.0f} ({np.isfinite(w).mean():.0%})" for w in waits.T))
        if arguments.data:
            table("stream", "episodes per 1,000", *PEERS, "shifts caught", "median delay")
            real = real_streams(arguments.data)
            for stream, (rates, wait) in zip(real, pool.map(on_real_stream, real), strict=True):
                caught = f"{np.isfinite(wait).sum()} of {len(wait)}"
                caught += f" ({wait.count(0)} firing already)" if 0 in wait else ""
                figures = (f"{rate:.1f}" for rate in rates)
                row(
                    f"{stream.file} {stream.name}",
                    *figures,
                    caught,
                    f"{statistics.median(wait):.0f}",
                )


if __name__ == "__main__":
    main()
