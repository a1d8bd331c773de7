"""The archives notice a shift of one part in a million, and allow what a later release may add.

The shifts reach inside the package. When what they patch moves, patch it where it went.
"""

import pickle
import shutil

import pytest

from streamuq import Calibrator
from streamuq.calibration.pool.fit import PoolFit
from streamuq.methods.blend import tracking
from tests.released import jobs, later_objects, scenario
from tests.released.comparison import differences
from tests.released.conversing import messages_of
from tests.released.runs import RUNS

SHIFTED = {"auto": (tracking, "shifted"), "pool": (PoolFit, "shape")}


def of_run(name):
    def found(archive, tmp_path):
        folder, expected = archive(2, "tables")
        return differences(expected["runs"][name], RUNS[name](folder))

    return found


def of_engine(archive, tmp_path):
    folder, expected = archive(2, "samples")
    engine, life = (
        pickle.loads((folder / "fleet.engine").read_bytes()),
        expected["engines"]["fleet"],
    )
    return differences(life["messages"], messages_of(engine, life["steps"]))


def of_calibrator(archive, tmp_path):
    folder, expected = archive(2, "samples")
    loaded = Calibrator.load(folder / "auto.calibrator")
    found = later_objects.advance("auto", loaded, scenario.STORED, scenario.CONTINUED)
    return differences(expected["objects"]["auto"], found)


def of_job(archive, tmp_path):
    folder, expected = archive(2, "tables")
    state, number = shutil.copytree(folder / "job-issued", tmp_path / "job"), jobs.STORED_RUNS
    return differences(
        expected["jobs"]["issued"][number], jobs.run(folder, "issued", number, state)
    )


CHECKS = {"engine": of_engine, "calibrator": of_calibrator, "job": of_job}


@pytest.mark.parametrize(
    ("part", "check"),
    [
        *(("auto", name) for name in (*CHECKS, "calibrate/auto", "grid/auto")),
        *(("pool", name) for name in ("engine", "job", "calibrate/defaults", "backtest/easyuq")),
    ],
)
def test_a_shift_of_a_millionth_is_noticed(archive, tmp_path, monkeypatch, part, check):
    original = getattr(*SHIFTED[part])
    monkeypatch.setattr(*SHIFTED[part], lambda *arguments: original(*arguments) * (1 + 1e-6))
    assert CHECKS.get(check, of_run(check))(archive, tmp_path)


@pytest.mark.parametrize(
    ("columns", "allowed"),
    [
        ({"n": [1], "new": [0], "q": [2.0 + 1e-12]}, True),
        ({"n": [1], "q": [2.0 + 1e-8]}, False),
        ({"q": [2.0], "n": [1]}, False),
        ({"n": [1]}, False),
        ({"n": [1.0], "q": [2.0]}, False),
        ({"n": [1], "q": [None]}, False),
        ({"n": [1], "q": [float("nan")]}, False),
        ({"n": [1], "q": [2.0, 2.0]}, False),
    ],
)
def test_a_table_may_gain_columns_and_change_in_no_other_way(columns, allowed):
    expected = {"columns": {"n": [1], "q": [2.0]}}
    assert (differences(expected, {"columns": columns, "new": 0}) == []) == allowed
