"""The largest ratio, by Dinkelbach's method ("On nonlinear fractional programming").

A step maximises `numerator - level * denominator`. Its answer has a higher ratio than the level if any has,
and if its maximum is proven not to be positive, no ratio exceeds the level.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from cvxsched.settings import SETTINGS


class Step(NamedTuple):
    reached: float  # the best ratio so far
    capped: bool  # whether no ratio exceeds the step's level


def maximise_ratio(
    step: Callable[[float], Step],
    reached: float,
    margin: float,
    size: Callable[[float], float] = abs,
    levels: tuple[float, float] = (0.0, math.inf),
    deadline: float = math.inf,
) -> float:
    """The first level that a step caps, or infinity. `reached` is a ratio to start from.

    Each level lies `margin` times its `size` above the best ratio, and within the `levels` at which a step is
    concave. The margin widens whenever a step neither gains nor proves anything.
    """
    for _ in range(SETTINGS.ratio_steps):
        above = margin * size(reached) if math.isfinite(reached) else 0.0
        level = min(max(reached + above, levels[0]), levels[1])
        found = step(level)
        if found.capped:
            return level
        if not found.reached > reached + above / 4:
            margin *= 4
        reached = max(reached, found.reached)
        if margin > 1 or time.monotonic() >= deadline:
            break
    return math.inf
