"""Type aliases for NumPy arrays, and a few small functions on vectors."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]


def vector(values: Any) -> Vector:
    return np.asarray(values, dtype=np.float64)


def highest(values: Vector) -> float:
    """The same as `values.max()`, and several times as fast on a vector of a few sites."""
    return values.item(values.argmax())


def lowest(values: Vector) -> float:
    return values.item(values.argmin())


def summed(values: Vector) -> float:
    """The same as `values.sum()`, to the last digit, and quicker on a few sites."""
    return float(np.add.reduce(values))


def by_name(
    values: Vector, old: Sequence[object], new: Sequence[object], otherwise: Vector | None = None
) -> Vector:
    """Reorder `values` from the `old` names to the `new` names.

    A name that is not in `old` gets its entry of `otherwise`, or zero.
    """
    known = dict(zip(old, values.tolist(), strict=True))
    others = [0.0] * len(new) if otherwise is None else otherwise.tolist()
    return vector([known.get(name, other) for name, other in zip(new, others, strict=True)])
