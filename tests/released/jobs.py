"""The daily jobs whose folders are pinned: what each run sends, and what it gives back."""

from typing import NamedTuple

import pandas as pd

import streamuq

from . import runs


class Job(NamedTuple):
    keywords: dict
    # The same for the command, with which the last run is made.
    flags: str


# The folders are stored after the first few runs.
STORED_RUNS, ALL_RUNS = 3, 7
JOBS = {
    "issued": Job({"delay": 1, "scenarios": 4, "above": 25}, "--delay 1 --scenarios 4 --above 25"),
    "in-turn": Job({"delay": 2, "window": 25}, "--delay 2 --window 25"),
}


def run(tables, name, number, state):
    """The predictions of one run, and the statistics that it leaves."""
    job, table = JOBS[name], f"{name}-{number}.csv"
    if number == ALL_RUNS - 1:
        flags = f"{job.flags} --levels 0.05,0.5,0.9 --out OUT".split()
        said = runs.command(tables, "calibrate", table, "--state", state, *flags)
    else:
        rows = pd.read_csv(tables / table)
        with runs.heard() as texts:
            result = streamuq.calibrate(rows, state=state, levels=runs.LEVELS, **job.keywords)
        said = {"table": runs.columns_of(result), "warnings": texts}
    return said | {"streams": runs.command(tables, "streams", "--json", "--state", state)["json"]}
