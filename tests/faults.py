"""Cutting a change short before and after each call of a method that it makes."""

import functools
import inspect
import sys

from streamuq._undo import atomically


def _classes():
    """Those of all loaded modules, wherever they lie, but for the undoing itself."""
    for name, module in list(sys.modules.items()):
        if name.startswith("streamuq.") and name != atomically.__module__:
            yield from (
                value
                for value in vars(module).values()
                if inspect.isclass(value) and value.__module__ == name
            )


class Interrupter:
    """Calling it runs a call up to the first place where none was interrupted yet, if any."""

    def __init__(self, monkeypatch):
        self.places, self.methods, self._armed = set(), set(), False
        for kind in _classes():
            for name, method in list(vars(kind).items()):
                if inspect.isfunction(method) and not name.startswith("__"):
                    monkeypatch.setattr(kind, name, self._wrapped(method))

    def __call__(self, call):
        self._armed = True
        try:
            call()
        except KeyboardInterrupt:
            return True
        finally:
            self._armed = False
        return False

    def _wrapped(self, method):
        @functools.wraps(method)
        def interruptible(*arguments, **keywords):
            self._reach(method, sys._getframe(1), "before")
            result = method(*arguments, **keywords)
            self._reach(method, sys._getframe(1), "after")
            return result

        return interruptible

    def _reach(self, method, frame, side):
        if not self._armed:
            return
        # The same line is another place if the change came to it by another way.
        path = [side]
        while frame and frame.f_code is not atomically.__code__:
            path += id(frame.f_code), frame.f_lasti
            frame = frame.f_back
        if frame and (place := tuple(path)) not in self.places:
            self.places.add(place)
            self.methods.add(method.__qualname__)
            self._armed = False
            raise KeyboardInterrupt
