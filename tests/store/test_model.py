import math

import pytest

from simulators.faults.model.job_machine import JobMachine
from simulators.faults.model.machine import Machine, MismatchError
from streamuq.daily import doubts
from streamuq.daily.ledger import Ledger
from streamuq.service.node import recovery
from tests.support import slow_unless

STEPS = 30


@pytest.mark.parametrize("seed", range(8))
def test_stored_state_agrees_with_an_engine_that_never_stopped(tmp_path, seed):
    machine = Machine(seed, tmp_path)
    machine.run(STEPS)
    assert machine.done["score"] > 0


def test_the_model_notices_if_per_stream_settings_are_not_recovered(tmp_path, monkeypatch):
    stored_profile = recovery.stored_profile
    monkeypatch.setattr(
        recovery, "stored_profile", lambda values, _: stored_profile(values | {"streams": {}}, None)
    )
    with pytest.raises(MismatchError):
        [Machine(seed, tmp_path / str(seed)).run(STEPS) for seed in range(8)]


@pytest.mark.parametrize("seed", slow_unless([0, 1], range(8)))
def test_a_daily_job_with_mishaps_agrees_with_its_reference_and_its_twin(tmp_path, seed):
    machine = JobMachine(seed, tmp_path)
    machine.run(STEPS)
    assert machine.done["new rows"] > 0


@pytest.mark.parametrize("fault", ["a wrong year is believed", "retract misses the ledger"])
def test_the_model_notices_the_jobs_faults(tmp_path, monkeypatch, fault):
    if fault == "a wrong year is believed":
        monkeypatch.setattr(doubts, "leap", lambda gaps, dated: math.inf)
    else:
        monkeypatch.setattr(Ledger, "retracted", lambda self, id: {})
    with pytest.raises(MismatchError):
        [JobMachine(seed, tmp_path / str(seed)).run(STEPS) for seed in range(20)]
