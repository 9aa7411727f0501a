"""The order in which a factorisation is shown its unknowns.

On a regular chain of slots, a minimum-degree ordering can break its ties so badly that the factors take ten
times as long. Which order meets that is a matter of luck, so a poor one is followed by others.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from cvxsched.arrays import Array

T = TypeVar("T")
_USUAL_FILL = 5.0  # entries of the factors for each of the problem. Good orders give about 3, and bad ones 7.
_ORDERS = 3
_NEIGHBOURS = 8  # are shuffled among themselves, as shuffling all slows a wide problem


def with_least_fill(prepare: Callable[[Array], T], fill: Callable[[T], float], size: int) -> T:
    """`prepare` is given a new place for each unknown, and `fill` measures what it made."""
    random, tried = np.random.default_rng(0), []
    for attempt in range(_ORDERS):
        place = (
            np.argsort(np.arange(size) // _NEIGHBOURS + random.random(size)) if attempt else np.arange(size)
        )
        tried.append((fill(made := prepare(place)), place))
        if tried[-1][0] <= _USUAL_FILL:
            return made
        del made  # two at once may not fit in memory
    return prepare(min(tried, key=lambda one: one[0])[1])
