"""The trained networks that ship with the package. Stored state names the one it started from."""

from functools import cache
from pathlib import Path

import numpy as np

from streamuq.errors import StoreError
from streamuq.methods.neural.vectors import Singles

FOLDER = Path(__file__).with_name("trained")
# What new state starts from. Earlier files stay, for the state that names them.
LATEST = "1"


@cache
def trained(name: str) -> Singles:
    """The weights of this name, which nobody may change."""
    if name not in (path.stem for path in FOLDER.glob("*.npy")):
        raise StoreError(f"the stored state started from the weights {name!r}; upgrade streamuq")
    return np.asarray(np.load(FOLDER / f"{name}.npy"), np.float32)
