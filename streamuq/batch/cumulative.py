"""The settings that describe one outcome, and would be wrong for a sum of several."""

import math

from streamuq.calibration.support import BINARY
from streamuq.engine.settings import Profile
from streamuq.errors import InputError


def check_settings_for_sums(profile: Profile) -> None:
    for settings in profile.known():
        if settings.support == BINARY:
            raise InputError(
                "--cumulative cannot go with binary outcomes, whose sums are counts; "
                "give --support=counts"
            )
        low, high = settings.limits
        if -math.inf < low < 0 or 0 < high < math.inf:
            raise InputError(
                "--cumulative cannot go with --bounds that a sum of outcomes could pass; "
                "keep only a bound of 0"
            )
