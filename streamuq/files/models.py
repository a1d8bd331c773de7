"""Which columns hold models' forecasts, where a table has several."""

from collections.abc import Sequence

from streamuq.files import names
from streamuq.files.tabular import Tabular


def members(wanted: Sequence[str], table: Tabular) -> dict[str, int]:
    """The place of each member that the user has named."""
    return {name: names.find("members", name, table) for name in wanted}


def of_nixtla(table: Tabular, candidates: list[int]) -> list[int]:
    """The models among the unused columns of numbers of a table in Nixtla's form."""
    return [p for p in candidates if names.bare(table.header[p]) not in ("uniqueid", "y")]
