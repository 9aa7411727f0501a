"""The price of each queue at its level, with automatic weights for long-run constraints."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.modeling.system import System

# A self-weighting queue's price grows e-fold over this many slots' worth of excess. So its level, which is
# the run's total overshoot, grows only as the logarithm of the price that the constraint turns out to need.
_SLOTS_A_FOLD = 12
_FIRST_PRICE = 0.05  # of the typical utility, for one slot's worth of the limit


class Pricing:
    def __init__(self, system: System) -> None:
        self._system = system
        self._scales: dict[str, tuple[Array, Array]] = {}
        self._automatic = [name for name, queue in system.queues.items() if queue.weight is None]

    @property
    def needs_pilot(self) -> bool:
        return bool(self._automatic) and not self._scales

    def calibrate(self, utility: Array, uses: Values, allowances: Values) -> None:
        """Take the sizes of things from a short run in which these queues had no price."""
        for name in self._automatic:
            use, allowance = uses[name], allowances[name]
            spread = np.sqrt(np.mean((use - allowance) ** 2, axis=0))
            limit = np.minimum(np.abs(use).mean(axis=0), np.abs(allowance).mean(axis=0))
            flow = np.maximum(limit, spread / 3)
            flow = np.where(flow > 0, flow, flow.max() or 1.0)
            worth = (float(np.abs(utility).mean()) or 1.0) / flow.size
            self._scales[name] = (_FIRST_PRICE * worth / flow, _SLOTS_A_FOLD * flow)

    def __call__(self, levels: Values) -> dict[str, Array]:
        prices = self._system.prices(levels)
        for name in self._automatic:
            first, fold = self._scales.get(name, (0.0, 1.0))
            prices[f"{name}_price"] = first * np.expm1(np.minimum(levels[name] / fold, 25.0))
        return prices
