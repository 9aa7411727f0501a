"""The points of a sweep: every combination of the swept values."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from cvxsched.errors import InputError
from cvxsched.io.documents import plain

MOST_RUNS = 1_000_000
MOST_POINTS = 1_000
MOST_ROWS = 10_000_000  # points x policies x runs

Point = dict[str, Any]


def points_of(over: Mapping[str, Iterable[Any]] | None, columns: Collection[str]) -> list[Point]:
    """`columns` are the names that the tables need for themselves."""
    over = {} if over is None else over
    if not isinstance(over, Mapping) or not all(isinstance(key, str) for key in over):
        raise InputError(f"over maps each parameter to its values, as in {{'V': [100, 200]}}; got {over!r}.")
    axes = {}
    for key, values in over.items():
        if key in columns:
            raise InputError(f"{key!r} names a column of the results, so it cannot be swept as a parameter.")
        if isinstance(values, str | Mapping | set) or not np.iterable(values):
            raise InputError(f"The values of {key} are {values!r}; give a list, such as [100, 200].")
        axes[key] = list(itertools.islice(values, MOST_POINTS + 1))
        if not 0 < len(axes[key]) <= MOST_POINTS:
            raise InputError(f"Give from 1 to {MOST_POINTS:,} values of {key}.")
    refuse_above(MOST_POINTS, math.prod(map(len, axes.values())), "points")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def refuse_above(most: int, size: int, what: str) -> None:
    if size > most:
        raise InputError(f"This study has {size:,} {what}, and the limit is {most:,}. Make it smaller.")


def new_setting(point: Point, earlier: list[Point]) -> Point:
    """A point as the cells of a table."""
    setting = {key: _one_cell(plain(value, name_infinity=True)) for key, value in point.items()}
    if setting in earlier:
        raise InputError(f"The sweep has the point {setting} twice. Give each value once.")
    return setting


def _one_cell(value: Any) -> Any:
    if value in ("inf", "-inf"):
        return float(value)
    if isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or str(value)
