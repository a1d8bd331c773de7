"""Cutting a change short wherever Ctrl-C can: as a function begins, or a built-in one returns."""

import sys
from pathlib import Path

import streamuq
from streamuq._undo import atomically

_PACKAGE = str(Path(streamuq.__file__).parent)


def _is_part_of_a_change(frame):
    while frame := frame.f_back:
        if frame.f_code is atomically.__code__:
            return True
    return False


def interrupted(call, seen):
    """Run `call` until the first place in its change that was not `seen` yet, if there is one."""

    def profile(frame, event, _):
        if event in ("call", "c_return"):
            caller = frame if event == "c_return" else frame.f_back
            place = id(caller.f_code), caller.f_lasti, caller.f_back.f_lasti
            own = place not in seen and caller.f_code.co_filename.startswith(_PACKAGE)
            # A generator that is being closed has nobody to raise to.
            if own and frame.f_code.co_name != "<genexpr>" and _is_part_of_a_change(caller):
                seen.add(place)
                raise KeyboardInterrupt

    sys.setprofile(profile)
    try:
        call()
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    return False
