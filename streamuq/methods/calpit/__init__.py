"""Cal-PIT: calibration that depends on features."""

from streamuq.methods.calpit.calpit import CalPIT

__all__ = ["CalPIT"]
