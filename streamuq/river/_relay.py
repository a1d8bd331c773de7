"""How an engine's track comes to use a calibrator's learner in place of its own."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Self, cast

from streamuq._undo import Undo
from streamuq.calibration.calibrator import Calibrator
from streamuq.calibration.inputs import Inputs
from streamuq.calibration.learner import Learner
from streamuq.distributions import Prediction, unchecked
from streamuq.engine.track import Track
from streamuq.methods.base import Place

# Windows go by count here. A fixed time keeps the clock out of the model's state.
_TIME = 0.0
_PLACE = Place(None, _TIME)


class WatchedCalibrator(Calibrator):
    """A calibrator that shares its learner and its lock with a stream."""

    @classmethod
    def of(cls, calibrator: Calibrator) -> Self:
        """The calibrator as a watched one: itself if it is, and otherwise a copy."""
        return (
            calibrator if isinstance(calibrator, cls) else cls.restored(calibrator.__getstate__())
        )

    @classmethod
    def restored(cls, saved: tuple[bytes, Any]) -> Self:
        calibrator = cls.__new__(cls)
        calibrator.__setstate__(saved)
        return calibrator

    @property
    def learner(self) -> Learner:
        return self._learner

    @property
    def lock(self) -> threading.RLock:
        return self._lock


class Relay:
    """Stands for a learner in a track, and passes on all that it does not define.

    It answers with a prediction that was made already, and learns as a calibrator does.
    """

    is_direct = False

    def __init__(self, learner: Learner) -> None:
        self._learner, self.window = learner, learner.window
        self._answer: Prediction | None = None
        self._unissued: Inputs | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._learner, name)

    def serve(self, track: Track) -> None:
        track.learner = cast(Learner, self)

    @contextmanager
    def answering(self, prediction: Prediction) -> Iterator[None]:
        try:
            self._answer = prediction
            yield
        finally:
            self._answer = None

    @contextmanager
    def unissued(self, inputs: Inputs) -> Iterator[None]:
        """Within this context, learn a pair from these inputs, and only score its prediction.

        Its label may be late, and methods that learn how late labels are must not take it for
        prompt.
        """
        try:
            self._unissued = inputs
            yield
        finally:
            self._unissued = None

    def predict_at(self, *_: Any) -> Prediction | None:
        return self._answer

    def with_given(self, prediction: Prediction, *_: Any) -> Prediction:
        """The prediction as it is, since the answer has its given quantiles already."""
        return prediction

    def learn(
        self,
        inputs: Inputs,
        outcome: float,
        time: float,
        issued: Prediction,
        place: Place,
        undo: Undo,
    ) -> None:
        learner, known = self._learner, cast(Prediction | None, issued)
        if self._unissued:
            inputs, known = self._unissued, self._for_features(self._unissued, issued)
        with learner.local.changing() if learner.local else nullcontext():
            learner.learn(inputs, outcome, _TIME, known, _PLACE, undo)

    def state(self) -> None:
        """Store nothing, since the calibrator stores the learner."""

    def restore(self, *_: Any) -> None:
        """Do nothing, since the calibrator has restored the learner."""

    def _for_features(self, inputs: Inputs, made: Prediction) -> Prediction | None:
        """The prediction with only its memo for features, if the learner would make it again."""
        if inputs.features is None or inputs.quantiles or self._learner.method.sequential:
            return None
        memo = {name: own for name, own in unchecked.memo(made).items() if name == "features"}
        return Prediction(made.forecast, made.n, made.crisp, made.band, memo)
