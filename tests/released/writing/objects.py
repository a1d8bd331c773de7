"""Saved calibrators, and pickles of calibrators, estimators and distributions."""

import pickle

from .. import later_objects, scenario

_FIRST = 260


def write(folder, format):
    sources = [scenario, later_objects] if format > 1 else [scenario]
    calibrators = {name: c for source in sources for name, c in source.calibrators().items()}
    others = {name: model for source in sources for name, model in source.objects().items()}
    expected = {}
    for name, model in (calibrators | others).items():
        if name.startswith("forecaster"):
            for step in range(3):
                model.learn_one(step)
        later_objects.advance(name, model, _FIRST, scenario.STORED)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model))
        if name in calibrators:
            model.save(folder / f"{name}.calibrator")
        expected[name] = later_objects.advance(name, model, scenario.STORED, scenario.CONTINUED)
    # The predictions of the other variants would add much room, and no new form.
    kept = [*scenario.calibrators(), "auto"]
    predictions = [c.predict(5.0) for name, c in calibrators.items() if name in kept]
    forms = [*scenario.distributions(), *predictions]
    expected["distributions"] = [scenario.described(form) for form in forms]
    (folder / "distributions.pickle").write_bytes(pickle.dumps(forms))
    return {"objects": expected}
