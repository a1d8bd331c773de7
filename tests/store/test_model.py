import pytest

from simulators.faults.model.machine import Machine, MismatchError
from streamuq.service.node import recovery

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
