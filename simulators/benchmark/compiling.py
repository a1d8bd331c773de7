"""The first use with no compiled kernels, beside that of the last release."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from simulators.benchmark.releases import LAST, ROOT, checked_out
from simulators.benchmark.timing import alternate, ratio, seconds
from simulators.tables import row, table

_TABLE = """
import numpy as np, pandas as pd, streamuq
values = np.random.default_rng(0).normal(size=(2, 600))
streamuq.calibrate(pd.DataFrame({"forecast": values[0], "outcome": values.sum(0)}), %s)
"""
_USES = {
    "a `Calibrator`'s first predictions": """
from streamuq import Calibrator
calibrator = Calibrator()
for value in range(100):
    calibrator.predict(value % 7)
    calibrator.learn(value % 7, value % 11)
""",
    "a first `calibrate`, `conformal-idr`, no pool": _TABLE % 'method="conformal-idr", pool=None',
    "a first `calibrate`, `auto`, pooled": _TABLE % "",
    "a first `calibrate`, `neural`": _TABLE % 'method="neural"',
    "all that the service compiles before it is ready": """
from streamuq.engine.settings import Profile
from streamuq.engine.warm_up import warm_up
warm_up(Profile({}))
""",
}


def _first_use(root: Path, program: str) -> float:
    with TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(root)}
        run = partial(subprocess.run, cwd=root, env=environment, capture_output=True, check=True)
        return seconds(partial(run, [sys.executable, "-c", program]))


def against_the_release() -> None:
    table("with no compiled kernels", "time", f"over that of commit {LAST}")
    with checked_out(LAST) as release:
        for use, program in _USES.items():
            # The release has no `neural`, and its `auto` stands in.
            runs = (ROOT, program), (release, program.replace("neural", "auto"))
            times = alternate(3, *(partial(_first_use, *run) for run in runs))
            row(use, f"{np.median(times[:, 0]):.0f} s", f"{ratio(times, 0, 1):.2f}")
