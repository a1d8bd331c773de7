"""What kind of model a river pipeline is."""

from typing import Any

from river import compose


def ends_in(model: Any, kind: type) -> bool:
    """Whether a model is of this kind, or is a pipeline whose last step is.

    From river 0.28 on, `isinstance` does not look into pipelines.
    """
    while isinstance(model, compose.Pipeline) and len(model):
        model = model[-1]
    # River 0.27's `isinstance` raises on an empty pipeline.
    return issubclass(type(model), kind)
