"""The direction of imports, and the public surface that users' programs depend on."""

import ast
import dataclasses
import importlib
import inspect
import os

import numpy as np

from simulators import streams
from streamuq import Engine
from streamuq.cli import main
from streamuq.engine.settings import Settings
from streamuq.methods.aggregation import KINDS
from streamuq.methods.registry import METHODS
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.rules import Rule
from streamuq.service import client, upstream, webhooks, wire
from streamuq.service.config import ServiceOptions
from tests.support import ROOT, forecast, handle_all, live, pair, stats

LAYERS = (
    *(
        "errors",
        "_checks",
        "_jit",
        "_stored",
        "_undo",
        "_concurrency",
        "distributions",
        "archive",
        "methods",
        "aggregate",
    ),
    *("verify", "monitor", "engine", "store", "service", "cluster", "river", "files", "report"),
    *("plot", "cli", "__main__"),
)
PUBLIC = ("", ".aggregate", ".distributions", ".plot", ".river", ".verify")
SURFACE = ROOT / "tests" / "surface.txt"


def imports():
    """Pairs of a part of streamuq and a module that it imports, at any depth of its code."""
    for path in (ROOT / "streamuq").rglob("*.py"):
        part = path.relative_to(ROOT).with_suffix("").parts[1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((part, f"{node.module}.{name.name}") for name in node.names)
            elif isinstance(node, ast.Import):
                yield from ((part, name.name) for name in node.names)


def test_a_package_imports_only_from_those_above_it():
    upward = {
        (part, module)
        for part, module in imports()
        if part != "__init__" and module.startswith("streamuq.") and "__version__" not in module
        if LAYERS.index(module.split(".")[1]) > LAYERS.index(part)
    }
    assert upward == set()


def test_only_the_cluster_imports_ray_and_only_the_service_sockets():
    for library, allowed in (("ray", "cluster"), ("zmq", "service"), ("psycopg", "store")):
        assert {part for part, module in imports() if module.split(".")[0] == library} == {allowed}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(bare))


def described(name, value):
    if not inspect.isclass(value):
        yield name + signature(value) if callable(value) else name
        return
    # Users are handed these, and do not construct them.
    handed = value.__name__ in ("Band", "Distribution", "Prediction", "IdrFit")
    yield name if handed or issubclass(value, Exception) else name + signature(value.__init__)
    own = [kind for kind in value.__mro__ if kind.__module__.startswith("streamuq")]
    for member in {member for kind in own for member in vars(kind) if not member.startswith("_")}:
        found = getattr(value, member)
        yield f"{name}.{member}{signature(found) if inspect.isroutine(found) else ''}"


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
