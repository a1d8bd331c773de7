"""Methods by name."""

from streamuq.methods.base import Method
from streamuq.methods.idr import ConformalIDR, EasyUQ

METHODS: dict[str, type[Method]] = {
    "conformal-idr": ConformalIDR,
    "easyuq": EasyUQ,
}
