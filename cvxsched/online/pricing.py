"""The price of each queue at its level, with automatic weights for long-run constraints."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.expressions.sides import Sides
from cvxsched.model.system import System

# A self-weighting queue's price is cubic in its level. The level, which is the run's total overshoot, thus
# grows only as the cube root of the price that turns out to be needed, and a high price still moves gently.
_SLOTS_A_STEP = 36
_FIRST_PRICE = 0.05  # of the typical utility, for one slot's worth of the limit


class Pricing:
    def __init__(self, system: System) -> None:
        self._system = system
        self._scales: dict[str, tuple[Array, Array]] = {}
        self._automatic = [name for name, queue in system.queues.items() if queue.weight is None]

    @property
    def needs_pilot(self) -> bool:
        return bool(self._automatic) and not self._scales

    def calibrate(self, utility: Array, sides: Mapping[str, Sides]) -> None:
        """Take the sizes of things from a short run in which these queues had no price."""
        system, entries = self._system, Counter[str]()
        for name in self._automatic:  # of each constraint, whether it states them at once or in a list
            entries[system.averages.get(name, name)] += math.prod(system.shapes[name])
        for name in self._automatic:
            use, allowance, _ = sides[name]
            spread = np.sqrt(np.mean((use - allowance) ** 2, axis=0))
            limit = np.minimum(np.abs(use).mean(axis=0), np.abs(allowance).mean(axis=0))
            flow = np.maximum(limit, spread / 3)
            flow = np.where(flow > 0, flow, flow.max() or 1.0)
            worth = (float(np.abs(utility).mean()) or 1.0) / entries[system.averages.get(name, name)]
            self._scales[name] = (_FIRST_PRICE * worth / flow, _SLOTS_A_STEP * flow)

    def __call__(self, levels: Values) -> dict[str, Array]:
        prices = self._system.prices(levels)
        for name in self._automatic:
            first, step = self._scales.get(name, (0.0, 1.0))
            prices[f"{name}_price"] = first * ((1 + levels[name] / step) ** 3 - 1)
        return prices
