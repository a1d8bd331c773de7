"""Arrays of one length that are selected from and joined together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Objects = NDArray[np.object_]
_OBJECT_BYTES = 200


@dataclass
class Arrays:
    """The base of dataclasses whose fields are such arrays, or None. The first is never None."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @property
    def nbytes(self) -> int:
        """About how much memory they hold."""
        arrays = (each for each in vars(self).values() if each is not None)
        return sum(_OBJECT_BYTES * len(a) if a.dtype == object else a.nbytes for a in arrays)

    def take(self, index: NDArray[Any] | slice) -> Self:
        """The rows that positions, a mask or a slice select."""
        if isinstance(index, np.ndarray) and index.dtype == bool:
            index = np.flatnonzero(index)
        return type(self)(**{n: None if a is None else a[index] for n, a in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of one or more parts, which have the same fields."""
        if len(parts) == 1:
            return parts[0]
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        arrays = (None if own[0] is None else np.concatenate(own) for own in fields)
        return cls(**dict(zip(vars(parts[0]), arrays, strict=True)))
