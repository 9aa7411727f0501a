"""The reward of a slot: its utility, less what the queues' changes cost at their stationary prices."""

import math

import numpy as np

from cvxsched.arrays import Values
from cvxsched.errors import InputError, SolveError
from cvxsched.model.system import System
from cvxsched.offline.scales import scales_of
from cvxsched.offline.stationary.estimate import Stationary, stationary
from cvxsched.online.physics import physics

REWARDS = ("settled", "raw")
_HOPELESS = -100.0  # in place of a utility of minus infinity, from which no learner recovers


class Rewards:
    """A ratio N / D is no mean over slots. Its reward is N - U* D, whose best policy has the best ratio.

    With `roughly`, the prices come from a small sample, which is quick enough to be done for each episode.
    """

    def __init__(self, system: System, settled: bool, scale: float, roughly: bool) -> None:
        self._system, self._scale = system, scale
        prices: Values = {}
        if settled and system.queues:
            prices = scales_of(system).prices if roughly else _long_run(system).prices
        self._prices = {name: system.queues[name].sign * price.ravel() for name, price in prices.items()}
        self._best_ratio = _long_run(system).value if system.ratio else None

    def debt(self, levels: Values) -> float:
        """A slot pays for the change of this."""
        total = 0.0
        for name, price in self._prices.items():
            total += price.dot(levels[name].ravel())
        return float(total)

    @np.errstate(all="ignore")
    def of(self, executed: Values, charge: float) -> tuple[float, float]:
        """The reward, and the slot's utility."""
        world = physics(self._system, 1)
        gain = utility = world.utility(executed).item()
        if self._best_ratio is not None:
            numerator, denominator = (side(executed).item() for side in world.ratio_sides)
            gain = numerator - self._best_ratio * denominator
        reward = (gain - charge) / self._scale
        return reward if math.isfinite(reward) else _HOPELESS, utility


def _long_run(system: System) -> Stationary:
    try:
        return system.cached("stationary", lambda: stationary(system.untuned or system))
    except (InputError, SolveError) as error:
        if not system.ratio:
            error.add_note('The settled reward takes its prices from this problem; reward="raw" needs none.')
        raise
