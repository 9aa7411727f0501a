"""Array types shared by the whole package."""

from collections.abc import Mapping
from typing import Any

import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]
Values = Mapping[str, Array]


def along_rows(per_row: Array, like: Array) -> Array:
    """Give `per_row` trailing axes, so that it broadcasts against `like` from the left."""
    return per_row.reshape(per_row.shape + (1,) * (like.ndim - per_row.ndim))


def row_totals(values: Array) -> Array:
    """Sum over every axis but the first. Over a short axis, `einsum` is far faster than `sum`."""
    return values if values.ndim == 1 else np.einsum("ij->i", values.reshape(len(values), -1), dtype=float)


def row_most(values: Array) -> Array:
    """The largest entry of each row."""
    return values if values.ndim == 1 else values.reshape(len(values), -1).max(axis=1)
