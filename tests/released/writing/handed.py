"""A pickle of the `results` that users are handed."""

import pickle

from .. import results


def write(folder, format):
    made = results.made()
    (folder / "results.pickle").write_bytes(pickle.dumps(made))
    return {"results": {name: results.described(name, value) for name, value in made.items()}}
