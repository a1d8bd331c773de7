"""Methods by name."""

from streamuq.archive.window import Window
from streamuq.distributions.prediction import BINARY
from streamuq.methods.base import Method, MethodOptions
from streamuq.methods.binning import Binning
from streamuq.methods.blend.adaptive import Adaptive
from streamuq.methods.blend.auto import Auto
from streamuq.methods.compiled import Compiled
from streamuq.methods.gaussian import Gaussian
from streamuq.methods.idr import ConformalIDR, EasyUQ
from streamuq.methods.lspm import LSPM
from streamuq.methods.neural.method import NEURAL, Neural
from streamuq.methods.ordered.method import OrderedIDR
from streamuq.methods.probability.venn_abers import VennAbers
from streamuq.methods.residual import Residual
from streamuq.methods.slope import SlopeChooser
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
    "auto": Auto,
    NEURAL: Neural,
}


def build(options: MethodOptions) -> Method:
    """Make the method that these options ask for, with an empty window."""
    if options.support == BINARY:
        return VennAbers(Window(options.window, options.max_age), options)
    if options.order:
        return OrderedIDR(Window(options.window, options.max_age), options)
    slope = "auto" if options.slope is None and options.method == "auto" else options.slope
    window = Window(options.window, options.max_age, slope if isinstance(slope, float) else 0.0)
    method = METHODS[options.method](window, options)
    if _is_smoothed(options):
        method = Smoothing(method, options)
    if slope == "auto":
        method.chooser = SlopeChooser(window, options.limits)
    return method


def compiled(options: MethodOptions, pooled: bool) -> Compiled | None:
    """The step that stands for what `build` makes, if there is one."""
    if options.support == BINARY or options.order:
        return None
    if options.max_age or options.half_life or options.slope or _is_smoothed(options):
        return None
    return METHODS[options.method].compiled(options, pooled)


def _is_smoothed(options: MethodOptions) -> bool:
    # The network's distribution has a density already.
    return options.method == "smooth-easyuq" or (options.smooth and options.method != NEURAL)
