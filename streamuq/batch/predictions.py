"""Per-row predictions, written as CSV."""

import csv
from codecs import StreamWriter
from collections.abc import Sequence
from typing import Any

from streamuq._text import escape_controls
from streamuq.engine.events import Message
from streamuq.files.records import Record


def inert(cell: object) -> object:
    """Keep a terminal from obeying users' text, and a spreadsheet from reading it as a formula."""
    if not isinstance(cell, str):
        return cell
    text = escape_controls(cell)
    # Looking past apostrophes keeps '=1 apart from =1.
    return f"'{text}" if text.lstrip(" '").startswith(tuple("=+-@")) else text


class PredictionWriter:
    def __init__(self, file: StreamWriter, levels: Sequence[float]) -> None:
        self._rows = csv.writer(file)
        self._rows.writerow(
            [
                *("line", "stream", "id", "horizon", "forecast", "outcome", "n"),
                *(f"q{level:g}" for level in levels),
                *("low", "high", "band_low", "band_high", "thickness", "epistemic", "crps", "pit"),
            ]
        )

    def write(self, row: list[Any]) -> None:
        self._rows.writerow(row)


def row_of(record: Record, prediction: Message, scores: Sequence[float | None]) -> list[Any]:
    band_low, band_high = prediction["band_interval"]
    return [
        *map(inert, (record.line, record.stream, record.id, record.horizon)),
        *(record.forecast, record.outcome, prediction["n"]),
        *prediction["quantiles"],
        *prediction["interval"],
        float("-inf") if band_low is None else band_low,
        float("inf") if band_high is None else band_high,
        *(prediction["thickness"], prediction["epistemic"], *scores),
    ]
