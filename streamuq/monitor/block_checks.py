"""Discrimination and calibration: the latest pairs against the stream's own earlier blocks."""

import math
from dataclasses import dataclass, field

import numpy as np

from streamuq._checks import Floats
from streamuq.monitor import cases
from streamuq.monitor.alert_options import AlertOptions
from streamuq.monitor.block_statistics import concordance, miscalibrated_share
from streamuq.monitor.findings import Finding

BLOCK = 100
LONGEST = 4 * BLOCK
_KEPT_BLOCKS = 24
# A loss that has lasted this many pairs becomes the new normal.
_ACCEPTED_AFTER = 2000
# Lists of blocks are replaced and never changed.
_NO_BLOCKS: list[float] = []


def _moments(values: list[float]) -> tuple[float, float]:
    mean = sum(values) / len(values)
    return mean, math.sqrt(sum((value - mean) ** 2 for value in values) / (len(values) - 1))


def _fisher(value: float) -> float:
    return math.atanh(min(max(value, -0.995), 0.995))


def _sigmas(options: AlertOptions) -> float:
    """The normal deviate whose likelihood ratio is the required evidence."""
    return math.sqrt(2 * options.evidence)


@dataclass(slots=True)
class Discrimination:
    """Finds that CPA has lost a given share of its lead over chance, and more than blocks vary."""

    blocks: list[float] = field(default_factory=lambda: _NO_BLOCKS)
    shuffled: float = 0.0
    finding: Finding | None = None

    def check(self, rows: Floats, pairs: int, usable: int, options: AlertOptions) -> None:
        """Begin or review the finding by the latest block.

        `usable` is the number of pairs since the errors last changed.
        """
        length = min(usable, BLOCK)
        if length < 40:
            return
        latest, shuffled = concordance(rows[-length:])
        if math.isnan(latest):
            return
        if self.finding:
            self._review(self.finding, rows, pairs)
            return
        self._test(latest, rows[-length:], pairs, options)
        if pairs % BLOCK == 0 and length == BLOCK and not self.finding:
            self.blocks = [*self.blocks[1 - _KEPT_BLOCKS :], latest]
            self.shuffled += (shuffled - self.shuffled) / len(self.blocks)
            # A weak signal takes longer to be missed.
            if usable >= LONGEST and sum(self.blocks) < 0.7 * len(self.blocks):
                self._test(concordance(rows[-LONGEST:])[0], rows[-LONGEST:], pairs, options)

    def _test(self, latest: float, rows: Floats, pairs: int, options: AlertOptions) -> None:
        """Raise the finding if the `latest` concordance is clearly below that of earlier blocks."""
        length = len(rows)
        earlier = self.blocks[: -math.ceil(length / BLOCK)]
        if len(earlier) < 2:
            return
        usual = sum(earlier) / len(earlier)
        if latest >= (1 - options.lost_share) * usual or usual < 0.1:
            return
        # A jump in the bias also scrambles a block's order, but leaves one of its halves intact.
        if any(concordance(half)[0] > 0.8 * usual for half in np.array_split(rows, 2)):
            return
        centre, scatter = _moments([_fisher(value) for value in earlier])
        error = max(scatter, self.shuffled) * math.sqrt(BLOCK / length + 1 / len(earlier))
        if centre - _fisher(latest) > _sigmas(options) * error:
            self.blocks = earlier
            now, before = (1 + latest) / 2, (1 + usual) / 2
            self.finding = Finding(
                "discrimination",
                None,
                pairs - length,
                {"cpa": now, "cpa_before": before, "pairs": length},
                f"The forecasts have lost information: CPA fell from {before:.2f} to {now:.2f}. "
                "No recalibration can mend that; check the upstream model and its inputs.",
            )

    def _review(self, finding: Finding, rows: Floats, pairs: int) -> None:
        age, before = pairs - finding.onset, 2 * finding.evidence["cpa_before"] - 1
        if concordance(rows[-max(finding.evidence["pairs"], BLOCK) :])[0] > 0.8 * before:
            finding.ended, self.finding = "recovered", None
        elif age > _ACCEPTED_AFTER:
            finding.ended, self.finding, self.blocks = "adapted", None, []


@dataclass(slots=True)
class Calibration:
    """Finds that the issued intervals miss far too often, or MCB is far above its usual level.

    Even a perfect forecaster has some MCB in a short block, so its own past is the null level.
    """

    blocks: list[float] = field(default_factory=lambda: _NO_BLOCKS)
    finding: Finding | None = None

    def check(
        self, rows: Floats, pairs: int, level: float, inflation: float, options: AlertOptions
    ) -> None:
        """Begin or end the finding. `rows` are the last two blocks, all scored."""
        outcomes = rows[:, cases.OUTCOME]
        missed = float(((outcomes < rows[:, cases.LOW]) | (outcomes > rows[:, cases.HIGH])).mean())
        quartiles = np.sort(outcomes)[len(rows) // 4 :: len(rows) // 4][:3].copy()
        # The square root makes the share's null distribution nearly symmetric.
        root = math.sqrt(max(miscalibrated_share(rows, quartiles), 0.0))
        earlier, nominal = self.blocks[:-1], 1 - level
        usual, scatter = _moments(earlier) if len(earlier) >= 4 else (1.0, 1.0)

        # The arcsine root of a rate has the same standard error at any rate.
        excess = 2 * (math.asin(math.sqrt(missed)) - math.asin(math.sqrt(nominal)))
        misses = excess * math.sqrt(len(rows) * 2 / (1 + inflation)) / _sigmas(options)
        too_many = min(options.miss_ratio * nominal, (1 + nominal) / 2)
        error = max(scatter, 0.035 * math.sqrt(inflation)) * math.sqrt(1 + 1 / (len(earlier) + 1))
        if self.finding:
            if missed < (nominal + too_many) / 2 and root < usual + 2 * error:
                self.finding.ended, self.finding = "recovered", None
            return
        evidence = {"coverage": 1 - missed, "mcb_share": root**2, "pairs": len(rows)}
        if missed >= too_many and misses > 1:
            what = f"The {100 * level:g}% intervals covered only {1 - missed:.0%}"
            detail = "coverage"
        elif root > 1.4 * usual and root - usual > _sigmas(options) * error:
            what = f"Miscalibration is {root**2:.0%} of the score, against {usual**2:.0%} usually,"
            detail = "mcb"
        else:
            self.blocks = [*self.blocks[1 - _KEPT_BLOCKS :], root]
            return
        advice = "The window no longer describes the stream; try a shorter one."
        message = f"{what} over the last {len(rows)} pairs. {advice}"
        self.finding = Finding("calibration", detail, pairs - len(rows), evidence, message)
