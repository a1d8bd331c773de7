"""Progressive validation of predictive distributions."""

from collections.abc import Iterable
from typing import Any, TypeVar

from river import compose, stream

from streamuq._pipelines import ends_in
from streamuq.distributions import Prediction
from streamuq.errors import InputError
from streamuq.river._base import NO_FORECAST, Calibrated, Observation

Metric = TypeVar("Metric")


def progressive_val_score(
    dataset: Iterable[Any], model: Any, metric: Metric, moment: Any = None, delay: Any = None
) -> Metric:
    """Score each distribution as it was issued, once its label arrives; then learn the label.

    `model` is a calibrated regressor, or a pipeline that ends in one. `moment` and `delay` are
    as in `river.stream.simulate_qa`. Labels are paired with forecasts by an id, whatever their
    order. An observation with no label or no forecast is not scored. Returns `metric`, updated.

    >>> from river import datasets
    >>> from streamuq.river import CalibratedFeature, Coverage
    >>> model = CalibratedFeature("gallup")
    >>> progressive_val_score(datasets.TrumpApproval(), model, Coverage(), delay=3).get() > 0.7
    True
    """
    if not ends_in(model, Calibrated):
        raise InputError(f"{model} gives no distributions; wrap it in CalibratedRegressor")
    scorer: Any = metric
    waiting: dict[int, Prediction | None] = {}
    refusal, answered = None, False
    for index, x, y, *extra in stream.simulate_qa(dataset, moment, delay):
        keywords = {"id": index, **(extra[0] if extra else {})}
        if index not in waiting:
            keywords.pop("w", None)
            try:
                waiting[index], answered = _predict(model, x, keywords), True
            except InputError as error:
                if error.code != NO_FORECAST:
                    raise
                waiting[index], refusal = None, error
            continue
        prediction = waiting.pop(index)
        if y is not None:
            if prediction is not None:
                scorer.update(y, prediction)
            model.learn_one(x, y, **keywords)
    # Never a single forecast is a mistake, such as a misspelt feature, and not a gap.
    if refusal and not answered:
        raise refusal
    return metric


def _predict(model: Any, x: Observation, keywords: dict[str, Any]) -> Prediction:
    while isinstance(model, compose.Pipeline):
        x, model = model.transform_one(x), model[-1]
    prediction: Prediction = model.predict_dist_one(x, **keywords)
    return prediction
