"""A table's values beside the settings' support: what is refused, and what is suggested."""

import numpy as np

from streamuq.calibration.inputs import Inputs, check_support
from streamuq.calibration.support import (
    BINARY,
    COUNTS,
    SUPPORTS,
    are_no_probabilities,
    are_outside,
    checked_outcome,
    suggested_support,
    support_advice,
)
from streamuq.columns.arrays import Objects
from streamuq.driver.learners import RowError
from streamuq.engine.settings import Profile
from streamuq.errors import InputError
from streamuq.schedule.events import Events
from streamuq.schedule.timeline import Timeline

_SAMPLED = 1000


def check_supports(events: Events, supports: Objects, members: list[str]) -> None:
    """Refuse the first row that the engine would. `supports` are the streams', by their codes."""
    for support in SUPPORTS:
        if not (is_own := supports == support).any():
            continue
        if support == BINARY and events.quantiles is not None:
            raise InputError("quantiles cannot be given with the support binary")
        values = events.forecast[:, None]
        if events.members is not None:
            values = np.column_stack((values, events.members))
        is_bad = are_outside(support, events.outcome)
        if support == BINARY:
            is_bad |= are_no_probabilities(values).any(axis=1)
        for place in np.flatnonzero(is_bad & is_own[events.stream])[:1].tolist():
            forecast, *own = values[place].tolist()
            given = {name: v for name, v in zip(members, own, strict=False) if not np.isnan(v)}
            try:
                check_support(support, "forecast value", Inputs(forecast, given))
                checked_outcome(support, "outcome value", events.outcome.item(place))
            except InputError as error:
                raise RowError.of(error, events.row.item(place)) from None


def support_notes(timeline: Timeline, profile: Profile) -> list[str]:
    """A note if the table has no support set, and all its outcomes would suit one."""
    if any(settings.support for settings in profile.known()):
        return []
    pairs = [np.empty((0, 2))]
    for events in timeline.blocks():
        if are_outside(COUNTS, events.outcome).any():
            return []
        own = np.column_stack((events.forecast, events.outcome))[~events.is_forecast]
        pairs.append(own[:: len(own) // _SAMPLED + 1])
    advice = support_advice(suggested_support(np.concatenate(pairs)))
    return [advice] if advice else []
