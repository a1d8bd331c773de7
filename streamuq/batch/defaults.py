"""The settings that runs over tables take unless they are told otherwise."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamuq.columns.block import Labels

CALIBRATE: dict[str, Any] = {"method": "auto", "pool": "table"}
# Constant, since a change of settings makes a store rewrite every stream.
STORED: dict[str, Any] = {"max_waiting": 100_000, "max_streams": 10**9}


def levels_for(labels: "Labels") -> dict[str, Any]:
    """The setting that adds the levels of a table's own quantiles to ours, if it has any."""
    # Here, since the command line reads this module before it needs numba.
    from streamuq.engine.settings import Settings

    return {"levels": [*Settings.levels, *labels.levels]} if labels.levels else {}


def roomy(most_waiting: int) -> dict[str, Any]:
    """The settings that lift a service's limits for a run over a table.

    With no service to keep small, far more pairs can be held for the exact decomposition.
    """
    waiting = 10_000 + 2 * min(most_waiting, 4_000_000)
    return {"history": 100_000, "max_waiting": waiting, "max_streams": 10**9}
