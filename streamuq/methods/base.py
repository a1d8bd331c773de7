"""What a method must provide."""

from abc import ABC, abstractmethod

from streamuq.archive.window import Window
from streamuq.distributions import Band, StepDistribution


class Method(ABC):
    """Reads a window that something else keeps up to date."""

    def __init__(self, window: Window) -> None:
        self.window = window

    @abstractmethod
    def predict(self, forecast: float) -> tuple[StepDistribution, Band]:
        """The crisp distribution and the band, before bounds. The window is never empty."""
