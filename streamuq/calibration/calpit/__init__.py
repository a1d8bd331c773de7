"""Cal-PIT: calibration that depends on features."""

from streamuq.calibration.calpit.calpit import CalPIT

__all__ = ["CalPIT"]
