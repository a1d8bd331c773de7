"""The methods that turn a window and a forecast into a prediction."""

from streamuq.methods.calibrator import Calibrator

__all__ = ["Calibrator"]
