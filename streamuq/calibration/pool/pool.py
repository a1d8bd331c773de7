"""A pool's cases, and what it lends to a window that is young."""

from collections.abc import Callable, Mapping
from heapq import nsmallest
from typing import Any

import numpy as np

from streamuq._checks import LARGEST, Floats
from streamuq._stored import State, count, table
from streamuq._undo import Undo
from streamuq.archive.window import FORECAST, OUTCOME, Window
from streamuq.calibration.pool import cases
from streamuq.calibration.pool.fit import TINY, PoolFit
from streamuq.calibration.pool.loans import GROWN, Known, Loan, weight_of

Horizon = str | float | None
_FEWEST_CASES, _OWN_PAIRS, _OTHER_PAIRS, _OTHER_HORIZONS = 3, 24, 12, 2
_OTHER_SHARE, _HALF_LIFE = 0.4, 6
# A grown window gives every so many pairs, each as if it had known only a few before it.
_GIVES_EVERY, _PRETENDED = 8, (1, 4, 10, 24, 2)


class Pool:
    """It is fitted anew once its cases have grown by a twentieth."""

    def __init__(self) -> None:
        self._fitted: Floats = np.empty((0, cases.COLUMNS))
        self._new: list[list[float]] = []
        self._fit: PoolFit | None = None
        self.added = 0

    @property
    def fit(self) -> PoolFit:
        if self._fit is None:
            with np.errstate(all="ignore"):
                self._fit = PoolFit(self._fitted)
        return self._fit

    def lend(self, forecast: float, horizon: Horizon, windows: Mapping[Any, Window]) -> Loan | None:
        """`windows` are the stream's, by horizon. None if this one is grown."""
        if len(windows[horizon]) >= GROWN:
            return None
        fit, known = self.fit, self._known(forecast, horizon, windows, _OWN_PAIRS)
        scale, latest, bias, evidence = known
        if len(fit.cases) < _FEWEST_CASES or not scale:
            return Loan(known)
        shape = fit.shape(evidence, scale / (abs(forecast) + fit.floor))
        centre = latest * fit.coefficients[0] + bias * fit.coefficients[1]
        floor, trust = min(fit.least, forecast), len(fit.cases) / (len(fit.cases) + 10)
        if not np.isfinite(np.maximum(forecast + scale * (centre + shape), floor)).all():
            return Loan(known)
        return Loan(known, shape, np.array([scale, centre, floor, trust, fit.gap]))

    def case(
        self,
        stream: str,
        horizon: Horizon,
        pair: tuple[float, float],
        known: Known | None,
        windows: Mapping[Any, Window],
    ) -> list[float] | None:
        """What a pair gives to the pool, if anything. Ask before its window learns it.

        `known` is that of the loan with which its prediction was issued.
        """
        added = windows[horizon].added
        if known is None:
            if added >= GROWN and added % _GIVES_EVERY:
                return None
            pretended = _PRETENDED[added // _GIVES_EVERY % len(_PRETENDED)]
            own = {horizon: windows[horizon]}
            # Its delay is unknown, so the latest errors may not have been.
            scale, _, _, evidence = self._known(
                pair[0], horizon, own, pretended if added >= GROWN else _OWN_PAIRS
            )
            known = [scale, 0.0, 0.0, evidence]
        return [cases.code(stream), cases.horizon_code(horizon), *pair, *known]

    def add(self, case: list[float], undo: Undo) -> None:
        """Take a case, or a correction of one."""
        undo.attributes(self)
        self.added += 1
        if len(case) < cases.COLUMNS:
            self._correct(case)
            return
        self._new = [*self._new, case]
        if len(self._new) > len(self._fitted) // 20:
            self._fitted = cases.fair_share(np.vstack((self._fitted, self._new)))
            self._new, self._fit = [], None

    def forget(self, stream: str) -> None:
        """Remove a stream's cases."""
        code = cases.code(stream)
        self._new = [case for case in self._new if case[cases.STREAM] != code]
        self._fitted, self._fit = self._fitted[self._fitted[:, cases.STREAM] != code], None

    def details(self, name: str) -> Callable[[int], dict[str, Any]]:
        """As they are now, for a window of so many pairs."""
        size = len(self.fit.cases)
        trust, lends = size / (size + 10), size >= _FEWEST_CASES
        return lambda n: {"name": name, "cases": size, "weight": weight_of(trust, n) * lends}

    def state(self) -> State:
        new = np.reshape(self._new, (-1, cases.COLUMNS))
        return {"fitted": self._fitted, "new": new, "added": self.added}

    def restore(self, state: State) -> None:
        fitted, new = (table(state[k], cases.COLUMNS, cases.COLUMNS) for k in ("fitted", "new"))
        self._fitted, self._new, self.added = fitted, new.tolist(), count(state["added"])

    def _correct(self, correction: list[float]) -> None:
        if (new := cases.corrected(self.state()["new"], correction)) is not None:
            self._new = new.tolist()
        elif (fitted := cases.corrected(self._fitted, correction)) is not None:
            self._fitted, self._fit = fitted, None

    def _known(
        self, forecast: float, horizon: Horizon, windows: Mapping[Any, Window], most: int
    ) -> Known:
        fit, own = self.fit, cases.horizon_code(horizon)
        others = {cases.horizon_code(h): w for h, w in windows.items() if h != horizon and len(w)}
        # The nearest horizons are the most alike, and the shortest has the latest news.
        chosen = nsmallest(_OTHER_HORIZONS, others, lambda code: (abs(code - own), code))
        chosen += {min(others)} - {*chosen} if others else []
        parts = [(own, windows[horizon].rows[-most:], 1.0)] * bool(len(windows[horizon]))
        parts += [(code, others[code].rows[-_OTHER_PAIRS:], _OTHER_SHARE) for code in chosen]
        level, total, weight, latest, bias = abs(forecast), 0.0, 0.0, 0.0, 0.0
        with np.errstate(all="ignore"):
            for code, rows, share in parts:
                errors = (rows[:, OUTCOME] - rows[:, FORECAST]) / fit.relative_size(
                    rows[:, FORECAST], code
                )
                weights = share * 2.0 ** (np.arange(1 - len(rows), 1) / _HALF_LIFE)
                sizes = np.abs(errors)
                if len(rows) > 4:
                    # One wild pair counts as a large one.
                    sizes = np.minimum(sizes, 5 * np.sort(sizes)[-2] or np.inf)
                    errors = np.copysign(sizes, errors)
                total, weight = (
                    total + float((weights * sizes).sum()),
                    weight + float(weights.sum()),
                )
                bias += float((weights * errors).sum())
                if code == min(code for code, _, _ in parts):
                    latest, level = (
                        float(errors[-1]),
                        (level + float(np.abs(rows[:, FORECAST]).mean())) / 2,
                    )
            prior, belief = float(fit.prior(level)), fit.prior_weight
            if total > 0:
                # The stream's own errors overrule a prior that is far from them.
                reach = 1 + 20 / weight
                prior = min(max(prior, total / weight / reach), total / weight * reach)
            factor = (belief * prior + total) / (belief + weight + TINY)
            scale = factor * float(fit.relative_size(forecast, own))
        if not TINY < scale < 10 * LARGEST or not factor > TINY:
            return [0.0] * 4
        evidence = max(
            (len(rows) * (1 if code == own else 0.6) for code, rows, _ in parts), default=0
        )
        biases = (min(max(value / factor, -4.0), 4.0) for value in (latest, bias / (weight + 1)))
        return [scale, *biases, float(evidence)]
