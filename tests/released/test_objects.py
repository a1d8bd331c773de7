"""Calibrators and estimators that a release saved go on to give the numbers that it gave."""

import pickle

import pytest

from streamuq import Calibrator
from tests.released import scenario
from tests.support import differences


def continued(name, model):
    return scenario.advance(name, model, scenario.STORED, scenario.CONTINUED)


@pytest.mark.parametrize("name", scenario.calibrators())
def test_a_saved_calibrator_goes_on(samples, expected, name):
    loaded = Calibrator.load(samples / f"{name}.calibrator")
    assert differences(expected["objects"][name], continued(name, loaded)) == []


@pytest.mark.parametrize("name", scenario.calibrators() | scenario.objects())
def test_a_pickle_goes_on_and_can_be_pickled_again(samples, expected, name):
    loaded = pickle.loads((samples / f"{name}.pickle").read_bytes())
    for model in (pickle.loads(pickle.dumps(loaded)), loaded):
        assert differences(expected["objects"][name], continued(name, model)) == []


def test_pickled_distributions_and_predictions_load(samples, expected):
    loaded = pickle.loads((samples / "distributions.pickle").read_bytes())
    found = [scenario.described(form) for form in loaded]
    assert differences(expected["objects"]["distributions"], found) == []
