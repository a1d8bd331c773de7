"""The daily jobs' folders, the tables of all their runs, and what each run gave."""

import tempfile
from functools import partial

import pandas as pd

from .. import jobs
from . import invented, ties

_FIRST_DAY = 18


def write(folder, format):
    expected = {}
    for name, table in invented.job_tables().items():
        for number in range(jobs.ALL_RUNS):
            _sent(table, number).to_csv(folder / f"{name}-{number}.csv", index=False)
        for number in range(jobs.STORED_RUNS):
            jobs.run(folder, name, number, folder / f"job-{name}")
        expected[name] = ties.settled(partial(_all_runs, folder, name))
    return {"jobs": expected}


def _all_runs(folder, name):
    with tempfile.TemporaryDirectory() as state:
        return [jobs.run(folder, name, number, state) for number in range(jobs.ALL_RUNS)]


def _sent(table, number):
    """The rows of one run: today's, and recent ones again with the outcomes that are in by now.

    The first run brings all history, and one after the stored ones corrects an outcome from before.
    """
    today = invented.day(_FIRST_DAY + number)
    issued = table["cutoff"] if "cutoff" in table else table["date"] - pd.Timedelta(days=1)
    since = invented.day(_FIRST_DAY + number - 6) if number else issued.min()
    rows = table[issued.between(since, today)].copy()
    rows.loc[rows["date"] > today, "outcome"] = None
    if number > jobs.STORED_RUNS:
        rows.loc[
            (rows["date"] == invented.day(_FIRST_DAY)) & (rows["stream"] == "a"), "outcome"
        ] += 2
    return rows
