"""Whether two forecasters' scores differ by more than chance."""

from collections.abc import Sequence

import numpy as np

from streamuq._checks import Floats

_FEWEST_MOMENTS = 8


def p_value_of_gaps(gaps: Sequence[Floats], times: Sequence[Floats]) -> float | None:
    """Diebold and Mariano's test that the scores' differences have a mean of 0.

    `gaps` and `times` have an array for each series. The differences of one time are summed, so
    series and horizons may err together. Without times, the series are aligned at their ends. The
    sums' variance is taken from their slowest cosine waves (Lazarus, Lewis, Stock and Watson,
    2018), which allows for overlapping runs. It is None if there is too little to tell.
    """
    from scipy.fft import dct
    from scipy.special import stdtr

    if np.isnan(moments := np.concatenate(times)).any():
        moments = np.concatenate([np.arange(-len(own), 0.0) for own in gaps])
    sums = np.bincount(np.unique(moments, return_inverse=True)[1], np.concatenate(gaps))
    if len(sums) < _FEWEST_MOMENTS or not sums.any():
        return None
    waves = max(int(0.4 * len(sums) ** (2 / 3)), 2)
    parts = dct(sums / np.abs(sums).max(), norm="ortho")
    spread = max(float(np.sqrt(np.mean(parts[1 : waves + 1] ** 2))), 1e-300)
    return float(2 * stdtr(waves, -abs(parts[0]) / spread))
