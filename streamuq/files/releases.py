"""Outcomes that are published on a date of their own, and perhaps revised."""

from streamuq.files import names
from streamuq.files.tabular import Tabular


def column(table: Tabular, wanted: str | None, is_alone: bool) -> int | None:
    """The place of the dates of publication. The table `is_alone` if it has only outcomes."""
    return names.find("released", wanted, table) if wanted else None
