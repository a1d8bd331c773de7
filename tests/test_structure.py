"""The direction of imports, and the public surface that users' programs depend on."""

import ast
import dataclasses
import graphlib
import importlib
import inspect
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import streamuq
from simulators.generators import streams
from streamuq import Engine
from streamuq.calibration.aggregation import KINDS
from streamuq.cli import main
from streamuq.engine.settings import Settings
from streamuq.methods.registry import METHODS
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.rules import Rule
from streamuq.service import upstream
from streamuq.service.client import client
from streamuq.service.config import ServiceOptions
from streamuq.service.node import webhooks
from streamuq.service.protocol import wire
from tests.support import ROOT, forecast, handle_all, live, pair, stats

LAYERS = (
    *(
        "errors",
        "_checks",
        "_durations",
        "_text",
        "_kernel_sources",
        "_kernel_cache",
        "_jit",
        "_partial",
    ),
    *("_stored", "_undo", "_deflated", "_concurrency", "_moved", "_as_numpy", "_pipelines"),
    *("distributions", "archive", "methods", "calibration", "aggregate", "joint", "verify"),
    *("monitor", "engine", "columns", "files", "schedule", "driver", "batch", "report"),
    *("store", "service", "bridge", "cluster", "river", "daily", "frames", "plot", "grid"),
    *("cli", "__main__"),
)
SERVICE_LAYERS = ("protocol", "client", "logs", "upstream", "node", "config", "web", "server")
PUBLIC = ("", ".aggregate", ".distributions", ".grid", ".plot", ".river", ".verify")
SURFACE = ROOT / "tests" / "surface.txt"
PINNED = SURFACE.read_text().splitlines()


def modules(package):
    for path in (ROOT / package).rglob("*.py"):
        yield ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"), path


def import_graph(package="streamuq"):
    """What each module imports, counting imports inside functions and those for typing."""
    paths = dict(modules(package))
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                found = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name].update(full if full in paths else node.module for full in found)
            elif isinstance(node, ast.Import):
                graph[name].update(alias.name for alias in node.names)
    return graph


def imports():
    """Pairs of a part of streamuq and a module that it imports."""
    for name, imported in import_graph().items():
        yield from ((f"{name}.__init__".split(".")[1], module) for module in imported)


@pytest.mark.parametrize(
    ("prefix", "layers"), [("streamuq.", LAYERS), ("streamuq.service.", SERVICE_LAYERS)]
)
def test_a_package_imports_only_from_those_above_it(prefix, layers):
    def rank(module):
        return layers.index(module.removeprefix(prefix).split(".")[0])

    upward = {
        (name, module)
        for name, imported in import_graph().items()
        for module in imported
        if name.startswith(prefix) and module.startswith(prefix) and rank(module) > rank(name)
    }
    assert upward == set()


@pytest.mark.parametrize("package", ["streamuq", "simulators"])
def test_no_modules_import_each_other_in_a_circle(package):
    graph = import_graph(package)
    # The top package loads its names on first use; modules ask it for the version only.
    graph["streamuq"] = set()
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_a_client_loads_nothing_of_the_server():
    code = "import sys, streamuq; streamuq.Client, streamuq.AsyncClient; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    parts = {name.split(".")[2] for name in loaded if name.startswith("streamuq.service.")}
    assert parts == {"client", "protocol"}
    assert not {"streamuq.engine", "streamuq.store", "numba", "flask"} & set(loaded)


def test_a_table_loads_nothing_of_the_service():
    code = (
        "import sys, pandas, streamuq; table = pandas.DataFrame({'forecast': [1, 2], 'y': [1, 3]});"
        "streamuq.calibrate(table); streamuq.backtest(table); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "streamuq.driver" in loaded
    assert not {"streamuq.service", "streamuq.store", "streamuq.cluster", "zmq"} & set(loaded)


def test_every_package_says_what_belongs_in_it():
    for name, path in (*modules("streamuq"), *modules("simulators")):
        if path.name == "__init__.py":
            assert ast.get_docstring(ast.parse(path.read_text())), name


@pytest.mark.parametrize(
    ("old", "name"),
    [
        ("methods", "Calibrator"),
        ("methods.calibrator", "Calibrator"),
        ("methods.calpit.calpit", "CalPIT"),
    ],
)
def test_module_paths_in_released_pickles_still_lead_to_the_classes(old, name):
    assert getattr(importlib.import_module(f"streamuq.{old}"), name) is getattr(streamuq, name)


def test_only_the_cluster_imports_ray_and_only_the_service_sockets():
    for library, allowed in (("ray", "cluster"), ("zmq", "service"), ("psycopg", "store")):
        assert {part for part, module in imports() if module.split(".")[0] == library} == {allowed}


def test_only_the_bridge_imports_the_brokers_clients_and_it_loads_no_kernel():
    for library in ("confluent_kafka", "paho"):
        assert {part for part, module in imports() if module.split(".")[0] == library} == {"bridge"}
    names = [name for name, _ in modules("streamuq") if name.startswith("streamuq.bridge")]
    code = f"import sys, streamuq.cli, {', '.join(names)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert {"streamuq.bridge.relay", "numba", "flask"} & set(loaded) == {"streamuq.bridge.relay"}


def signatures(name, function):
    """A pinned signature stays as it is, and each keyword or default that it gains is a line."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    pinned = next((line for line in PINNED if re.match(rf"{re.escape(name)}\((?!\+)", line)), "")
    optional = [p for p in bare if p.kind == p.KEYWORD_ONLY and p.default is not p.empty]
    added = [p for p in optional if pinned and not re.search(rf"\b{p.name}=", pinned)]
    eased = [p for p in bare if p.default is not p.empty and re.search(rf"\b{p.name}[,)]", pinned)]
    kept = [p.replace(default=p.empty) if p in eased else p for p in bare if p not in added]
    yield name + str(inspect.Signature(kept))
    yield from (f"{name}(+{parameter})" for parameter in added + eased)


def described(name, value):
    if not inspect.isclass(value):
        yield from signatures(name, value) if callable(value) else [name]
        return
    # Users are handed these, and do not construct them.
    handed = value.__name__ in ("Band", "Distribution", "Prediction", "IdrFit", "Backtest")
    yield from (
        [name] if handed or issubclass(value, Exception) else signatures(name, value.__init__)
    )
    own = [kind for kind in value.__mro__ if kind.__module__.startswith("streamuq")]
    for member in {member for kind in own for member in vars(kind) if not member.startswith("_")}:
        found = getattr(value, member)
        full = f"{name}.{member}"
        yield from signatures(full, found) if inspect.isroutine(found) else [full]


def field_paths(prefix, message):
    for key, value in message.items():
        yield f"{prefix}.{key}"
        if isinstance(value, dict):
            yield from field_paths(f"{prefix}.{key}", value)


def surface():
    for suffix in PUBLIC:
        module = importlib.import_module(f"streamuq{suffix}")
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    for kind in (client.Subscription, client.AsyncSubscription):
        yield from (line for line in described(kind.__name__, kind) if "." in line)
    for name, command in main.commands.items():
        yield from (f"command {name} {option}" for p in command.params for option in p.opts)
    for kind in (Settings, AlertOptions, Rule, ServiceOptions, upstream.Upstream, webhooks.Webhook):
        yield from (f"key {kind.__name__}.{field.name}" for field in dataclasses.fields(kind))
    yield from (f"method {name}" for name in METHODS)
    yield from (f"aggregation {name}" for name in KINDS)
    yield from (f"request {name}" for name in wire.READS + wire.ADMIN)
    drifting = live(*streams.abrupt_drift(600, np.random.default_rng(0), shift=5))
    events = [*drifting, pair("p", 1, 1), forecast(1, None), stats()]
    for message in handle_all(Engine(window=200), events):
        yield from field_paths(f"message {message['type']}", message)


def test_the_public_surface_is_the_pinned_one():
    """After adding to it on purpose, run this with STREAMUQ_PIN_SURFACE=1. Never remove a line."""
    found = sorted(set(surface()))
    if os.environ.get("STREAMUQ_PIN_SURFACE"):
        SURFACE.write_text("\n".join(found) + "\n")
    assert found == SURFACE.read_text().splitlines()
