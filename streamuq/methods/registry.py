"""Methods by name."""

from typing import TYPE_CHECKING

from streamuq.archive.window import Window
from streamuq.methods.adaptive import Adaptive
from streamuq.methods.base import Method
from streamuq.methods.binning import Binning
from streamuq.methods.gaussian import Gaussian
from streamuq.methods.idr import ConformalIDR, EasyUQ
from streamuq.methods.lspm import LSPM
from streamuq.methods.residual import Residual
from streamuq.methods.smoothing import Smoothing

if TYPE_CHECKING:
    from streamuq.methods.options import Options

METHODS: dict[str, type[Method]] = {
    "conformal-idr": ConformalIDR,
    "easyuq": EasyUQ,
    "smooth-easyuq": EasyUQ,  # `build` adds the smoothing
    "lspm": LSPM,
    "binning": Binning,
    "residual": Residual,
    "gaussian": Gaussian,
    "adaptive": Adaptive,
}


def build(window: Window, options: "Options") -> Method:
    method = METHODS[options.method](window, options)
    smooth = options.smooth or options.method == "smooth-easyuq"
    return Smoothing(method, options) if smooth else method
