"""`streamuq demo`."""

import asyncio
import math
import os
import random
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import click

from streamuq.cli.screen.follower import follow
from streamuq.service.client import Client
from streamuq.service.client.patterns import Patterns

_STEPS = 1200
_LOOPBACK = "tcp://127.0.0.1:*"
_INTRODUCTION = """
Two streams of point forecasts go to a live service, which answers each with a distribution:
  water-flow  a real pipeline's hourly flow, forecast by a river Holt-Winters model
  drifting    a simulation whose forecasts turn biased two thirds of the way through
"""
_CONCLUSION = """
interval   where the outcome should fall nine times in ten; "covered" is how often it did
epistemic  how little the window says about a forecast like the latest
skill      how much better the distributions score than the point forecasts

Next, try a file of your own: streamuq replay FILE --forecast COL --outcome COL"""


def _water_flow() -> Iterator[tuple[float, float]]:
    from river import datasets, time_series

    model: Any = time_series.HoltWinters(alpha=0.8)
    for hour, (_, flow) in enumerate(datasets.WaterFlow()):
        if hour >= 24:
            yield model.forecast(horizon=1)[0], flow
        model.learn_one(flow)


def _drifting() -> Iterator[tuple[float, float]]:
    noise = random.Random(0)
    for step in range(_STEPS):
        forecast = 50 + 10 * math.sin(step * math.tau / 24) + noise.gauss(0, 2)
        yield forecast, forecast + noise.gauss(6 if step >= _STEPS * 2 // 3 else 0, 3)


def _feed(ingest: str, seconds: float, stop: threading.Event) -> None:
    started = time.monotonic()
    with Client(ingest) as client:
        for step, pairs in enumerate(zip(_water_flow(), _drifting(), strict=False)):
            if stop.wait(max(started + seconds * step / _STEPS - time.monotonic(), 0)):
                return
            for stream, (forecast, outcome) in zip(("water-flow", "drifting"), pairs, strict=True):
                client.forecast(stream, step, forecast)
                client.outcome(stream, step, outcome)
    # Long enough for the last statistics to be published.
    stop.wait(1)


def _has_desktop() -> bool:
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.stdout.isatty() and (sys.platform != "linux" or bool(display))


@click.command()
@click.option("--seconds", default=20.0, type=click.FloatRange(0), help="How long to feed.")
@click.option("--browser/--no-browser", default=True, help="Open the dashboard, on a desktop.")
def demo(seconds: float, browser: bool) -> None:
    """Start a service, feed it two streams, show the results and stop."""
    from streamuq.service.config import load
    from streamuq.service.server.server import Server

    service = {
        "ingest": _LOOPBACK,
        "publish": _LOOPBACK,
        "http": "127.0.0.1:*",
        "state": "off",
        "stats_interval": 0.25,
    }
    server = Server(load(None, {"service": service, "defaults": {"window": 500}}))
    click.echo(_INTRODUCTION)
    click.echo(f"While it runs, the dashboard is at {server.http}\n")
    stop = threading.Event()

    async def feed() -> None:
        await asyncio.wrap_future(threads.submit(_feed, server.ingest, seconds, stop))

    with ThreadPoolExecutor(2) as threads:
        threads.submit(server.run)
        try:
            if browser and server.http and _has_desktop():
                click.launch(server.http)
            asyncio.run(follow({"ingest": server.ingest}, Patterns(["*"]), feed, snapshots=3))
        finally:
            stop.set()
            server.stop()
    click.echo(_CONCLUSION)
