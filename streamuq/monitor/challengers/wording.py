"""What an alert of the kind `challenger` says."""

from collections.abc import Sequence

import numpy as np

from streamuq.monitor.challengers.leads import Leads
from streamuq.monitor.challengers.rounds import Round
from streamuq.monitor.findings import Finding

KIND = "challenger"
_ENDINGS = {
    "recovered": "The model {!r} is no longer clearly ahead.",
    "adapted": "The model {!r} is now the champion.",
}


def finding_of(
    models: tuple[str, str | None], leads: Leads, rounds: Sequence[Round], is_binary: bool
) -> Finding:
    """That a challenger leads the champion. Without one, it is held against the runner-up."""
    (challenger, champion), names = models, [*leads.seen]
    place = names.index(challenger)
    wealth = dict(zip(names, leads.wealth[place].tolist(), strict=True))
    rival = champion or min((n for n in names if n != challenger), key=wealth.__getitem__)
    onset = leads.onset(place, names.index(rival))
    shared = [np.empty((0, 2))]
    for round in rounds:
        if {challenger, rival} <= {*round.contenders} and round.tickets[-1] >= onset:
            own = [round.contenders.index(challenger), round.contenders.index(rival)]
            shared.append(round.losses(is_binary)[:, own, own[::-1]])
    losses = np.concatenate(shared)
    losses = losses[~np.isnan(losses[:, 0])]
    error, rival_error = losses.mean(axis=0).tolist() if len(losses) else (None, None)
    if champion:
        text = f"The model {challenger!r} has overtaken the champion {champion!r}."
    else:
        text = f"The model {challenger!r} is clearly the best, ahead of {rival!r}."
    if error is not None and error < rival_error:
        text += (
            f" Over the last {len(losses):,} pairs its errors were {1 - error / rival_error:.1%} "
            f"smaller, {error:.4g} against {rival_error:.4g}."
        )
    evidence = {
        "challenger": challenger,
        "champion": champion,
        "e_value": wealth[rival],
        "pairs": len(losses),
        "error": error,
        "rival_error": rival_error,
    }
    return Finding(KIND, challenger, onset, evidence, f"{text} Consider switching to it.")


def ending_of(challenger: str, reason: str) -> str | None:
    """Why the alert is resolved, unless that is said as for any other."""
    return _ENDINGS[reason].format(challenger) if reason in _ENDINGS else None
