"""The shortest set that holds a given probability."""

from collections.abc import Callable

import numpy as np

from streamuq._checks import Floats

Curve = Callable[[Floats], Floats]
_CELLS = 4096
_LEVELS = np.concatenate(([1e-12, 1e-8, 1e-6], np.arange(1, _CELLS) / _CELLS))
_LEVELS = np.append(_LEVELS, 1 - _LEVELS[2::-1])
# A smaller jump is a steep density seen through the spacing of floats, or too small to matter.
_LEAST_ATOM = 1e-5


def highest_density(
    cdf_at: Curve, quantile: Curve, logpdf: Curve, coverage: float
) -> list[tuple[float, float]]:
    """Cut the line into cells of little mass, and take the atoms and then the densest cells."""
    quantiles = quantile(_LEVELS)
    # Quantiles alone would leave a gap between two modes joined to its shoulders.
    edges = np.union1d(quantiles, np.linspace(quantiles[3], quantiles[-4], _CELLS))
    density = logpdf((edges[:-1] + edges[1:]) / 2)
    cdf = cdf_at(edges)
    atoms = cdf - cdf_at(np.nextafter(edges, -np.inf))
    atoms[atoms < _LEAST_ATOM] = 0.0

    starts, ends = np.append(edges, edges[:-1]), np.append(edges, edges[1:])
    masses = np.append(atoms, np.diff(cdf) - atoms[1:])
    order = np.append(
        np.argsort(-atoms, kind="stable")[: np.count_nonzero(atoms)],
        len(edges) + np.argsort(-density, kind="stable"),
    )
    taken = order[: masses[order].cumsum().searchsorted(coverage) + 1]
    starts, ends = np.sort(starts[taken]), np.sort(ends[taken])
    apart = starts[1:] > ends[:-1]
    lows, highs = starts[np.append(True, apart)], ends[np.append(apart, True)]
    return list(zip(lows.tolist(), highs.tolist(), strict=True))
