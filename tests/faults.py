"""Cutting a change short at each of its lines, as a Ctrl-C might."""

import sys
from pathlib import Path

from streamuq import Engine, _undo

_ROLLING_BACK = _undo.atomically.__code__, Engine.handle.__code__
_PACKAGE = str(Path(_undo.__file__).parent)


class Interrupter:
    """Calling it runs a call up to the first place where none was interrupted yet, if any.

    A place is a line of the package, or a return, under a call that would roll back. Python
    also raises a real Ctrl-C only between its own steps, and never inside a kernel.
    """

    def __init__(self):
        self.places, self.methods = set(), set()

    def __call__(self, call):
        earlier = sys.gettrace()
        sys.settrace(self._entered)
        try:
            call()
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(earlier)
        return False

    def _entered(self, frame, *_):
        caller = frame.f_back
        if not frame.f_code.co_filename.startswith(_PACKAGE):
            return None
        if caller.f_code in _ROLLING_BACK:
            return self._tracer(())
        # The same line is another place if the change came to it by another way.
        path = getattr(caller.f_trace, "path", None)
        return None if path is None else self._tracer((*path, caller.f_code, caller.f_lasti))

    def _tracer(self, path):
        def reached(frame, event, detail):
            # A generator that is being closed swallows exceptions.
            if event == "exception" and detail[0] is GeneratorExit:
                frame.f_trace = None
                return None
            code = frame.f_code
            place = path, id(code), frame.f_lineno, event
            if event != "exception" and place not in self.places:
                self.places.add(place)
                self.methods.add(code.co_qualname)
                raise KeyboardInterrupt
            return reached

        path = reached.path = (hash(path),)
        return reached
