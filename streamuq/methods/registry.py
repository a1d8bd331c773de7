"""Methods by name."""

from typing import TYPE_CHECKING

from streamuq.archive.window import Window
from streamuq.methods.base import Method
from streamuq.methods.idr import ConformalIDR, EasyUQ

if TYPE_CHECKING:
    from streamuq.methods.options import Options

METHODS: dict[str, type[Method]] = {
    "conformal-idr": ConformalIDR,
    "easyuq": EasyUQ,
}


def build(window: Window, options: "Options") -> Method:
    return METHODS[options.method](window, options)
