"""Module paths that released programs and pickles use, and where those modules are now."""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from typing import Any

_MOVED = {
    f"streamuq.methods.{name}": f"streamuq.calibration.{name}"
    for name in (
        *("calibrator", "aggregation", "calpit"),
        *("calpit.calpit", "calpit.cases", "calpit.hazards", "calpit.network"),
    )
}


def forward_old_paths(package: str) -> None:
    """Give a package its old modules, each of which loads the new one when it is first asked."""
    for old in sorted(path for path in _MOVED if path.startswith(f"{package}.")):
        module = sys.modules[old] = module_from_spec(ModuleSpec(old, None, is_package=True))
        vars(module)["__getattr__"] = partial(_name_in, old)
        parent, _, name = old.rpartition(".")
        setattr(sys.modules[parent], name, module)


def _name_in(old: str, name: str) -> Any:
    # Tools that go through all modules ask for these, and should load nothing.
    if name.startswith("__") and name != "__all__":
        raise AttributeError(f"module {old!r} has no attribute {name!r}")
    new = importlib.import_module(_MOVED[old])
    if name == "__all__":
        return [each for each in vars(new) if not each.startswith("_")]
    return getattr(new, name)


def name_in_methods(name: str) -> Any:
    """The one name that `streamuq.methods` gave."""
    if name != "Calibrator":
        raise AttributeError(f"module 'streamuq.methods' has no attribute {name!r}")
    return importlib.import_module("streamuq.calibration.calibrator").Calibrator
