"""The one meaning of "proven": a value that is reached, close enough to a bound on the optimum."""

import math
from typing import NamedTuple


class Gap(NamedTuple):
    """The optimum lies between `reached` and `bound`, whichever of the two is the larger."""

    reached: float  # infinite while no feasible point is known
    bound: float
    size: float  # what the distance is relative to
    violation_cost: float = 0.0  # how much of `reached` may be owed to rounding errors in the constraints

    @staticmethod
    def between(reached: float, bound: float, negligible: float = 0.0) -> "Gap":
        """Relative to the larger end, unless both are `negligible`."""
        return Gap(reached, bound, max(abs(reached), abs(bound), negligible))

    @property
    def width(self) -> float:
        if not (math.isfinite(self.reached) and math.isfinite(self.bound)):
            return math.inf
        return abs(self.reached - self.bound) + self.violation_cost

    @property
    def relative(self) -> float:
        width = self.width
        if width in (0.0, math.inf):
            return width
        return width / self.size if self.size > 0 else math.inf

    def within(self, tolerance: float) -> bool:
        return self.relative <= tolerance
