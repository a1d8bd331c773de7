"""Each stream's final statistics and alerts, as a replay gives them."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import NamedTuple

from streamuq._checks import Floats
from streamuq.batch import summary
from streamuq.batch.exact_cpa import ExactCpa
from streamuq.batch.repairs import BadRows
from streamuq.engine.events import Horizon, Message, window_name
from streamuq.files.records import Record
from streamuq.files.scratch import scratch_database
from streamuq.monitor.statistics import Statistics


class Ending(NamedTuple):
    """What is left to say of a stream at the end of the table."""

    windows: dict[str, Message]
    alerts: list[tuple[Record, Message]]
    # The rows of each window's scorecards.
    cards: list[dict[str, Floats]]

    @classmethod
    def of(
        cls,
        stream: str,
        horizons: Mapping[Horizon, tuple[Message, Statistics]],
        alerts: list[tuple[Record, Message]],
    ) -> "Ending":
        """Gather a stream's windows.

        Under the stream's own name stand its figures over all horizons.
        """
        order = sorted(horizons, key=summary.horizon_order)
        windows = {window_name(stream, horizon): horizons[horizon][0] for horizon in order}
        cards = [statistics.card_rows() for _, statistics in horizons.values()]
        if order == [None]:
            return cls(windows, alerts, cards)
        whole = summary.over_horizons([*windows.values()], [own for _, own in horizons.values()])
        return cls(
            {stream: whole} | {n: s for n, s in windows.items() if n != stream}, alerts, cards
        )

    @property
    def lacks_pairs(self) -> bool:
        """Whether a CPA has come from a sample."""
        return any(map(_is_sampled, self.windows.values()))


def _is_sampled(stats: Message) -> bool:
    return bool(stats["pairs"] > stats["analysis"]["pairs"])


class RowsOnDisk:
    """A table's scored pairs and its forecasts' lines, which complete an `Ending`.

    `noun` is what alerts call a place in the table. It lasts until `stack` closes.
    """

    def __init__(self, noun: str, stack: ExitStack) -> None:
        database = stack.enter_context(scratch_database())
        self.pairs, self.lines = ExactCpa(database), BadRows(database, noun)

    def completed(self, ending: Ending) -> Ending:
        """The ending with the exact CPA, and with lines for the ids of bad data."""
        for stats in ending.windows.values():
            if _is_sampled(stats):
                horizons = stats["horizons"] if stats["horizon"] is None else [stats["horizon"]]
                stats["cpa"] = self.pairs.cpa(*(window_name(stats["stream"], h) for h in horizons))
            stats["alerts"] = [*map(self.lines.pointed_at, stats["alerts"])]
            stats.pop("type", None)
        alerts = [(record, self.lines.pointed_at(alert)) for record, alert in ending.alerts]
        return ending._replace(alerts=alerts)
