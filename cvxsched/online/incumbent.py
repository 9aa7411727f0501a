"""The best decision known for one slot problem."""

from collections.abc import Sequence

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import SOLVERS
from cvxsched.online.slot_model import SlotModel
from cvxsched.solving.branching import solve_binary
from cvxsched.solving.feasibility import TOLERANCE, Point
from cvxsched.solving.incumbent import BestKnown


class Incumbent(BestKnown):
    model: SlotModel

    def __init__(self, model: SlotModel, given: Point) -> None:
        super().__init__(model, given, Search(model.compiled.conic(given)))

    @property
    def hopeless(self) -> bool:
        return super().hopeless or (self.bound == -np.inf and not self.decisions)

    def solve(self, tolerance: float, solvers: Sequence[str] = SOLVERS, thorough: bool = False) -> None:
        super().solve(tolerance, solvers, thorough)
        if self.answer.infeasible and self.resting_decisions():  # the objective is at fault
            self.answer = Answer(bound=np.inf)

    def resting_decisions(self) -> dict[str, Array]:
        """Empty unless they are feasible."""
        decisions = self.model.feasibility.decisions
        resting = {n: np.full(v.shape, decisions[n].resting_value) for n, v in self.model.variables.items()}
        return resting if self.model.feasibility.worst(self.given | resting)[0] <= TOLERANCE else {}

    def _branch(self, tolerance: float, solvers: Sequence[str], thorough: bool) -> None:
        conic, binary = self.search.conic, self.model.binary_columns
        self.take(solve_binary(conic, binary, tolerance, solvers, thorough=thorough))
