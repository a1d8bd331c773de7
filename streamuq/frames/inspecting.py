"""`streamuq.inspect`."""

from typing import Any

from streamuq.batch.inspection.report import Inspection, inspected
from streamuq.frames.calibrating import running
from streamuq.frames.running import in_keywords


def inspect(table: Any, **keywords: Any) -> Inspection:
    """Say how `calibrate` would read a table, and predict nothing.

    It takes the keywords of `calibrate`, and opens no `state`. A reading that would be refused
    raises no error: the result gives the cause as its `refusal`.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"pred": [10, 12, 11], "actual": [11, 11, 13], "site": "north"})
    >>> [(column.name, column.role) for column in inspect(table).columns]
    [('pred', 'forecast'), ('actual', 'outcome'), ('site', 'unused')]
    """
    settings = {name: value for name, value in keywords.items() if name not in ("state", "names")}
    state = keywords.get("state")
    with running(table, settings, None if state is None else str(state)) as run:
        found = inspected(run.frame, run.open, run.columns, run.delay, "row")
    found.notes = [*map(in_keywords, found.notes)]
    found.refusal = found.refusal and in_keywords(found.refusal)
    words = (
        f"{name}={'outcomes' if hasattr(value, 'columns') else repr(value)}"
        for name, value in {**keywords, **found.flags}.items()
    )
    found.command = f"streamuq.calibrate({', '.join(['table', *words])})"
    return found
