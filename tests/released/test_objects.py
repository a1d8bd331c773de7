"""Calibrators and estimators that a release saved go on to give the numbers that it gave."""

import pickle

import pytest

from streamuq import Calibrator
from tests.released import later_objects, results, scenario
from tests.released.comparison import assert_same


def in_formats(first, later):
    return [(1, name) for name in first] + [(2, name) for name in (*first, *later)]


CALIBRATORS = in_formats(scenario.calibrators(), later_objects.calibrators())
OTHERS = in_formats(scenario.objects(), later_objects.objects())


def continued(name, model):
    return later_objects.advance(name, model, scenario.STORED, scenario.CONTINUED)


@pytest.mark.parametrize(("format", "name"), CALIBRATORS)
def test_a_saved_calibrator_goes_on(archive, format, name):
    folder, expected = archive(format, "samples")
    loaded = Calibrator.load(folder / f"{name}.calibrator")
    assert_same(expected["objects"][name], continued(name, loaded))


@pytest.mark.parametrize(("format", "name"), CALIBRATORS + OTHERS)
def test_a_pickle_goes_on_and_can_be_pickled_again(archive, format, name):
    folder, expected = archive(format, "samples")
    loaded = pickle.loads((folder / f"{name}.pickle").read_bytes())
    for model in (pickle.loads(pickle.dumps(loaded)), loaded):
        assert_same(expected["objects"][name], continued(name, model))


@pytest.mark.parametrize("format", [1, 2])
def test_pickled_distributions_and_predictions_load(archive, format):
    folder, expected = archive(format, "samples")
    loaded = pickle.loads((folder / "distributions.pickle").read_bytes())
    assert_same(expected["objects"]["distributions"], [*map(scenario.described, loaded)])


@pytest.mark.parametrize(("format", "name"), [(1, "pickles"), (2, "samples")])
def test_pickled_fits_scores_bands_and_errors_load(archive, format, name):
    folder, expected = archive(format, name)
    loaded = pickle.loads((folder / "results.pickle").read_bytes())
    found = {name: results.described(name, value) for name, value in loaded.items()}
    assert_same(expected["results"], found)
