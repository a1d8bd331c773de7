"""Distributions as messages describe them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamuq._checks import finite_array, one_of, shown
from streamuq.distributions.base import Distribution
from streamuq.distributions.bernstein import Bernstein
from streamuq.distributions.parametric import Logistic, Normal
from streamuq.distributions.piecewise import Histogram, Quantiles
from streamuq.distributions.step import StepDistribution
from streamuq.errors import InputError

MOST_VALUES = 10_000


def _sample(values: Any) -> Distribution:
    return StepDistribution.from_sample(values)


_FORMS: dict[str, tuple[Callable[..., Distribution], tuple[str, ...]]] = {
    "normal": (Normal, ("location", "scale", "bounds")),
    "logistic": (Logistic, ("location", "scale", "bounds")),
    "bernstein": (Bernstein, ("coefficients",)),
    "histogram": (Histogram, ("edges", "probabilities")),
    "quantiles": (Quantiles, ("levels", "values")),
    "sample": (_sample, ("values",)),
}


def _field(name: str, value: Any) -> Any:
    """One field of a spec, checked for its shape and its size."""
    if name in ("location", "scale"):
        return value
    if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1)):
        raise InputError(f"{name} must be a list of numbers, got {shown(value)}")
    if not 1 <= len(value) <= MOST_VALUES:
        raise InputError(f"{name} must hold 1 to {MOST_VALUES:,} numbers, got {len(value):,}")
    # Before numpy sees them, since nested lists could be far larger than the limit.
    if not {list, tuple, np.ndarray}.isdisjoint(map(type, value)):
        raise InputError(f"{name} must be a flat list of numbers, got {shown(value)}")
    return value if name == "bounds" else finite_array(name, value)


def from_spec(spec: Any) -> Distribution:
    """Build a distribution from a map of its `form` and that form's fields.

    >>> from_spec({"form": "normal", "location": 3, "scale": 2, "bounds": [0, None]})
    Normal(3, 2, bounds=(0.0, inf))
    """
    if not isinstance(spec, Mapping) or "form" not in spec:
        raise InputError(
            f"a distribution must be a map with a form ({', '.join(_FORMS)}), got {shown(spec)}"
        )
    form = one_of("form", spec["form"], _FORMS)
    build, fields = _FORMS[form]
    for key in spec:
        one_of(f"{form} field", key, ("form", *fields))
    given = {name: _field(name, spec[name]) for name in fields if spec.get(name) is not None}
    if missing := [name for name in fields if name not in given and name != "bounds"]:
        raise InputError(f"the form {form} needs {' and '.join(missing)}")
    return build(**given)
