"""A utility that is a ratio of two averages, as the systems of the steps of Dinkelbach's method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cvxsched.arrays import Values
from cvxsched.errors import InputError, SolveError
from cvxsched.model.relaxation import at_ratio, relaxation
from cvxsched.model.system import System
from cvxsched.offline.stationary.overdraft import rough_pilot
from cvxsched.offline.stationary.pilot import Pilot
from cvxsched.online.measures import ratio_sides
from cvxsched.settings import SETTINGS
from cvxsched.solving.ratios import Step, maximise_ratio

T = TypeVar("T")


@dataclass(frozen=True)
class Ratio:
    """A ratio, and the mean denominator of the decisions that reach it."""

    value: float
    denominator: float

    def system(self, system: System) -> System:
        return system.cached(self, lambda: at_ratio(system, self.value, self.value * self.denominator))

    def from_utility(self, utility: float, denominator: float) -> float:
        """The ratio of decisions that have this utility in that system, and this denominator."""
        return self.value + (utility - self.value * self.denominator) / denominator


def settled_ratio(solve: Callable[[Ratio], tuple[T, float, float]], tolerance: float) -> tuple[T, Ratio]:
    """The last step's answer, and its ratio. `solve` gives an answer with its utility and denominator."""
    denominator, steps = 0.0, []

    def step(level: float) -> Step:
        nonlocal denominator
        ratio = Ratio(level, denominator)
        answer, utility, denominator = solve(ratio)
        if not denominator > 1e-7 * ratio.denominator:
            raise InputError(
                "The denominator of the utility can fall to zero, so the ratio has no best value. Add what "
                "is spent in any case, such as circuit power."
            )
        reached = ratio.from_utility(utility, denominator)
        if reached < -tolerance * level:
            raise InputError("The best ratio is negative, where maximising it is not a convex problem.")
        steps.append((answer, ratio))
        return Step(reached, reached - level <= tolerance * abs(reached))

    if maximise_ratio(step, 0.0, 0.0) == np.inf:
        raise SolveError("The ratio did not settle. Check that its denominator stays well above zero.")
    return steps[-1]


def best_pilot(system: System, inputs: Values) -> tuple[Pilot, Ratio | None]:
    """The stationary problem on some samples, eased if need be; for a ratio, that at the best ratio."""
    if system.ratio is None:
        return rough_pilot(relaxation(system).system, inputs), None

    def solve(ratio: Ratio) -> tuple[Pilot, float, float]:
        pilot = rough_pilot(relaxation(ratio.system(system)).system, inputs)
        return pilot, pilot.value, mean_denominator(system, pilot.values)

    return settled_ratio(solve, 10 * SETTINGS.pilot_gap)


def mean_denominator(system: System, values: Values) -> float:
    """For the values of an unlinked system."""
    with np.errstate(all="ignore"):
        return ratio_sides(relaxation(system).system, values)[1]
