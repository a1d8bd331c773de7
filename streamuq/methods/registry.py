"""Methods by name."""

from streamuq.archive.window import Window
from streamuq.methods.base import Method, MethodOptions
from streamuq.methods.binning import Binning
from streamuq.methods.blend.adaptive import Adaptive
from streamuq.methods.gaussian import Gaussian
from streamuq.methods.idr import ConformalIDR, EasyUQ
from streamuq.methods.lspm import LSPM
from streamuq.methods.residual import Residual
from streamuq.methods.smoothing import Smoothing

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


def build(options: MethodOptions) -> Method:
    method = METHODS[options.method](Window(options.window, options.max_age), options)
    smooth = options.smooth or options.method == "smooth-easyuq"
    return Smoothing(method, options) if smooth else method
