"""Taking back a change that was cut short, so that it applies whole or not at all.

Whatever changes state takes an `Undo`, and notes there what it is about to overwrite. Space past
the end of what an array holds, and objects that the change itself made, need no note.
"""

from collections.abc import Callable, Hashable
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")
_ABSENT = object()
# By class: the names of its attributes, and a call that reads them all.
_NAMES: dict[type, tuple[str, ...]] = {}
_READERS: dict[type, Callable[[Any], Any]] = {}


class Undo(list[tuple[Any, ...]]):
    """Steps that each put back earlier values, and so can safely be run twice.

    A step is a function and its arguments. What every event does appends its own, with a few
    positions. The methods here are for all else.
    """

    __slots__ = ()

    def attributes(self, *owners: Any) -> None:
        """Note what the objects' attributes refer to, and not the contents of those."""
        for owner in owners:
            read = _READERS.get(type(owner)) or _reader(owner)
            self.append((_set_attributes, owner, read(owner)))

    def arrays(self, *arrays: Any) -> None:
        """Note all that some small arrays hold."""
        self.append((set_bytes, *arrays, *(array.tobytes() for array in arrays)))

    def contents(self, container: Any) -> None:
        """Note all that a small dict, list or deque holds."""
        self.append((_refill, container, container.copy()))

    def entry(self, mapping: dict[Any, Any], key: Hashable) -> None:
        """Note one key's value, or its absence."""
        self.append((_set_entry, mapping, key, mapping.get(key, _ABSENT)))

    def item(self, sequence: Any, index: int | slice) -> None:
        """Note the value at one place of a list or an `array.array`."""
        self.append((_set_entry, sequence, index, sequence[index]))

    def afterwards(self, rebuild: Callable[[], None]) -> None:
        """Note a call that derives something anew, once, when all else is back."""
        self.append((None, rebuild))

    def roll_back(self, kept: int = 0) -> None:
        """Take back all but the first `kept` steps. A Ctrl-C meanwhile is raised at the end."""
        try:
            steps = self[kept:]
            for step, *arguments in reversed(steps):
                if step:
                    step(*arguments)
            for rebuild in dict.fromkeys(rest[0] for step, *rest in steps if not step):
                rebuild()
        except KeyboardInterrupt:
            self.roll_back(kept)
            raise
        del self[kept:]


class _Unrecorded(Undo):
    """An `Undo` that records nothing, for changes that nobody will take back."""

    def _ignore(self, *_: Any, **__: Any) -> None:
        """Record nothing."""

    append = attributes = arrays = contents = entry = item = afterwards = _ignore


UNRECORDED = _Unrecorded()


def atomically(change: Callable[..., Result], *arguments: Any) -> Result:
    """Call `change` with the arguments and an `Undo`, which is rolled back if it raises."""
    undo = Undo()
    try:
        return change(*arguments, undo)
    except BaseException:
        undo.roll_back()
        raise


def set_bytes(*arguments: Any) -> None:
    """The step that refills some arrays. They come first, and then their bytes in that order."""
    for array, earlier in zip(arguments, arguments[len(arguments) // 2 :], strict=False):
        array[...] = np.frombuffer(earlier, array.dtype).reshape(array.shape)


def _reader(owner: Any) -> Callable[[Any], Any]:
    names = _NAMES[type(owner)] = tuple(getattr(owner, "__dict__", None) or type(owner).__slots__)
    # With the first name twice, since attrgetter gives no tuple for a single one.
    read = _READERS[type(owner)] = attrgetter(*names, names[0])
    return read


def _set_attributes(owner: Any, values: tuple[Any, ...]) -> None:
    for name, value in zip(_NAMES[type(owner)], values, strict=False):
        setattr(owner, name, value)


def _set_entry(container: Any, key: Any, value: Any) -> None:
    if value is _ABSENT:
        container.pop(key, None)
    else:
        container[key] = value


def _refill(container: Any, earlier: Any) -> None:
    container.clear()
    (container.update if isinstance(container, dict) else container.extend)(earlier)
