"""Module paths that released programs and pickles use, and where those modules are now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    f"streamuq.methods.{name}": f"streamuq.calibration.{name}"
    for name in (
        *("calibrator", "aggregation", "calpit"),
        *("calpit.calpit", "calpit.cases", "calpit.hazards", "calpit.network"),
    )
}


class Forwarder:
    """An import finder and loader that gives an old path a copy of the new module's names."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        """The default serves."""

    def exec_module(self, module: ModuleType) -> None:
        new = vars(importlib.import_module(_MOVED[module.__name__]))
        vars(module).update({name: new[name] for name in new if not name.startswith("__")})


def name_in_methods(name: str) -> Any:
    """The one name that `streamuq.methods` gave."""
    if name != "Calibrator":
        raise AttributeError(f"module 'streamuq.methods' has no attribute {name!r}")
    return importlib.import_module("streamuq.calibration.calibrator").Calibrator


def install() -> None:
    sys.meta_path.append(Forwarder())
