"""The best decision known for one slot problem."""

from collections.abc import Sequence

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.attempts import at_rest
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Iterate
from cvxsched.conic.strategy import SOLVERS
from cvxsched.online.slot_model import SlotModel
from cvxsched.settings import SETTINGS
from cvxsched.solving.incumbent import Incumbent
from cvxsched.solving.limit import Point


class SlotIncumbent(Incumbent):
    model: SlotModel

    def __init__(self, model: SlotModel, given: Point, solvers: Sequence[str] = SOLVERS) -> None:
        first = [] if model.relaxed else [("at rest", at_rest)]  # U* reads the prices that a solver gives
        super().__init__(model, given, Region(model.compiled.conic(given)), solvers, first=first)

    @property
    def hopeless(self) -> bool:
        return super().hopeless or (self.bound == -np.inf and not self.decisions)

    def solve(self, tolerance: float, thorough: bool = False) -> None:
        last = self.answer.last
        if last is not None:  # a solver nears an optimum of doing nothing only slowly
            idle = last._replace(x=self.search.region.inside(np.zeros(len(last.x))))
            self.take(self.answer._replace(last=idle))
        if self.model.whole is None:
            self._search_until(lambda: self.proven(tolerance), attempts=2)
            self._search_until(lambda: self.proven(tolerance) or self._lost_in_rounding())
        else:
            super().solve(tolerance, thorough)
        if self.answer.infeasible and self.resting_decisions():  # the objective is at fault
            self.answer = Answer(bound=np.inf)

    def _lost_in_rounding(self) -> bool:
        """Whether the last digits of the slot's numbers are worth the whole gap, which nothing then closes.

        That happens where a limit leaves only a rounding error of room, as a reserve does that is just met.
        """
        last = self.answer.last
        if last is None or not last.feasible:
            return False
        return self.gap.width <= 1e-13 * float(
            np.abs(last.y) @ row_sizes(self.search.conic.rows, np.abs(last.x))
        )

    def first_guess(self) -> Iterate | None:
        """Make one attempt, for a caller that checks many such guesses at once and then calls `keep`."""
        self.answer = self.search.run(lambda answer: True)
        return self.answer.last

    def resting_decisions(self) -> dict[str, Array]:
        """Empty unless they are feasible."""
        decisions = self.model.feasibility.decisions
        resting = {n: np.full(v.shape, decisions[n].resting_value) for n, v in self.model.variables.items()}
        return resting if self.model.feasibility.worst(self.given | resting)[0] <= SETTINGS.residual else {}
