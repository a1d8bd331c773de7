"""A river classifier with calibrated probabilities."""

from collections.abc import Hashable, Iterator
from typing import Any

from river import base, linear_model, preprocessing

from streamuq._checks import finite, shown
from streamuq._pipelines import ends_in
from streamuq.calibration.support import BINARY, check_probability
from streamuq.errors import InputError
from streamuq.river._base import Alerts, Issuing, Observation, accepted
from streamuq.river._features import Selection


class CalibratedClassifier(base.Wrapper[base.Classifier], Issuing, base.Classifier):
    """Calibrates the probabilities of any classifier or pipeline for the labels False and True.

    `predict_proba_one` gives the calibrated probabilities, and `predict_dist_one` a `Prediction`
    with the Venn-Abers pair. Labels may also be 0 and 1.

    Parameters
    ----------
    classifier
        A river classifier, or a pipeline that ends in one.
    window, method, half_life, merge
        As for `streamuq.Calibrator` with `support="binary"`.

    The other parameters are those of `CalibratedRegressor`.

    Examples
    --------
    >>> from river import datasets, naive_bayes
    >>> model = CalibratedClassifier(naive_bayes.GaussianNB())
    >>> for x, y in datasets.Phishing().take(300):
    ...     model.learn_one(x, y)
    >>> pair = model.predict_dist_one(x)
    >>> pair.probability_low <= model.predict_proba_one(x)[True] <= pair.probability_high
    True
    """

    def __init__(
        self,
        classifier: base.Classifier,
        window: int = 1000,
        method: str = "conformal-idr",
        *,
        half_life: float | None = None,
        merge: str | None = None,
        by: Hashable = None,
        features: Selection = None,
        max_groups: int = 100,
        max_pending: int = 1000,
        alerts: Alerts = True,
    ) -> None:
        if not ends_in(classifier, base.Classifier):
            raise InputError(f"classifier must be a river classifier, got {shown(classifier)}")
        self.classifier, self.merge = classifier, merge
        super().__init__(
            *(window, method, None, half_life, False, None, True, None, BINARY, alerts),
            by=by,
            features=features,
            pit_model=None,
            max_groups=max_groups,
            max_pending=max_pending,
        )

    @property
    def _wrapped_model(self) -> base.Classifier:
        return self.classifier

    @property
    def _multiclass(self) -> bool:
        return False

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"classifier": preprocessing.StandardScaler() | linear_model.LogisticRegression()}

    def predict_proba_one(
        self, x: Observation, *, id: Hashable = None, **kwargs: Any
    ) -> dict[Any, float]:
        """The calibrated probabilities of False and True."""
        probability = self.predict_dist_one(x, id=id, **kwargs).probability
        return {False: 1 - probability, True: probability}

    def _further_options(self) -> dict[str, Any]:
        return {"merge": self.merge}

    def _forecast(self, x: Observation, **kwargs: Any) -> float:
        # A classifier that has seen no label may give no probabilities.
        probabilities = self.classifier.predict_proba_one(x, **kwargs) or {True: 0.5}
        name = "the classifier's probability"
        # Rounding may leave it just beyond 1.
        probability = min(finite(name, probabilities.get(True, 0.0)), 1.0)
        check_probability(name, probability)
        return probability

    def _train(self, x: Observation, target: float, **kwargs: Any) -> None:
        self.classifier.learn_one(x, bool(target), **accepted(self.classifier, kwargs))
