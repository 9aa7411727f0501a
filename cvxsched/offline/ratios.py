"""The best ratio of two averages, by Dinkelbach's method: maximise N - ratio * D, and repeat."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cvxsched.arrays import Values
from cvxsched.errors import InputError, SolveError
from cvxsched.model.relaxation import at_ratio, relaxation
from cvxsched.model.system import System
from cvxsched.offline.stationary.pilot import Pilot, solve_pilot
from cvxsched.online.measures import ratio_sides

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


def maximise_ratio(
    solve: Callable[[Ratio], tuple[T, float, float]], start: Ratio, tolerance: float
) -> tuple[T, Ratio]:
    """`solve` gives its answer at a ratio, and that answer's utility and denominator."""
    ratio = start
    for _ in range(25):
        answer, utility, denominator = solve(ratio)
        if not denominator > 1e-7 * ratio.denominator:
            raise InputError(
                "The denominator of the utility can fall to zero, so the ratio has no best value. Add what "
                "is spent in any case, such as circuit power."
            )
        reached = ratio.from_utility(utility, denominator)
        if reached < -tolerance * ratio.value:
            raise InputError("The best ratio is negative, where maximising it is not a convex problem.")
        if abs(reached - ratio.value) <= tolerance * abs(reached):
            return answer, ratio
        ratio = Ratio(max(reached, 0.0), denominator)
    raise SolveError("The ratio did not settle. Check that its denominator stays well above zero.")


def best_pilot(system: System, inputs: Values) -> tuple[Pilot, Ratio | None]:
    """The stationary problem on some samples; for a ratio, that at the best ratio."""
    if system.ratio is None:
        return solve_pilot(relaxation(system).system, inputs), None

    def solve(ratio: Ratio) -> tuple[Pilot, float, float]:
        pilot = solve_pilot(relaxation(ratio.system(system)).system, inputs)
        return pilot, pilot.value, mean_denominator(system, pilot.values)

    return maximise_ratio(solve, Ratio(0.0, 0.0), 1e-4)


def mean_denominator(system: System, values: Values) -> float:
    """For the values of an unlinked system."""
    with np.errstate(all="ignore"):
        return ratio_sides(relaxation(system).system, values)[1]
