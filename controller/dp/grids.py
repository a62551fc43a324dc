"""Multilinear interpolation on rectangular grids. A point outside a grid counts as on its edge."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def places(axis: Floats, values: ArrayLike) -> Floats:
    """Where values lie along an axis, counted in its points."""
    return np.asarray(np.interp(np.asarray(values), axis, np.arange(len(axis))))


def corners(axes: Sequence[Floats], point: Sequence[ArrayLike]) -> Iterator[tuple[Any, Any]]:
    """The flat index and the weight of each corner of the cells that hold the points."""
    sides, stride = [], 1
    for axis, values in zip(axes[::-1], point[::-1], strict=True):
        place = places(axis, values)
        low = place.astype(np.intp)
        sides.append(((low * stride, 1 - place + low), (np.minimum(low + 1, len(axis) - 1) * stride, place - low)))
        stride *= len(axis)
    for corner in product(*sides):
        index, weight = corner[0]
        for offset, share in corner[1:]:
            index, weight = index + offset, weight * share
        yield index, weight


def interpolate(axes: Sequence[Floats], table: Floats, point: Sequence[ArrayLike]) -> Any:
    """A corner with no weight has no say, even if it is infinite."""
    flat = table.ravel()
    return sum(np.where(weight > 0, flat[index], 0.0) * weight for index, weight in corners(axes, point))
