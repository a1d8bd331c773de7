"""The invented tables, and the outputs of the `runs` over them."""

from functools import partial

from ..runs import RUNS
from . import invented, ties

_TUNED_ALERTS = """\
[defaults]
window = 300
method = "residual"

[defaults.alerts]
evidence = 9
forget = true
rules = [{ statistic = "recent.coverage", below = 0.8 }, { statistic = "mae", above = 3 }]

[streams.wider]
alerts = { kinds = ["calibration"] }
"""


def write(folder, format):
    for name, table in invented.tables().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "alerts.toml").write_text(_TUNED_ALERTS)
    return {"runs": {name: ties.settled(partial(run, folder)) for name, run in RUNS.items()}}
