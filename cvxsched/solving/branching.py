"""Branch and bound over whole-number variables, with the checked solve at each node."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.proof import box
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Search
from cvxsched.conic.strategy import SOLVERS, general
from cvxsched.settings import SETTINGS
from cvxsched.solving.tree import explore

_WHOLE = 1e-7  # a value this close to a whole number is taken as such


class Whole(NamedTuple):
    """The columns that are whole numbers, and two rows with the least and the most of each."""

    columns: Array
    ranges: Array

    @staticmethod
    def binary(columns: Array) -> "Whole":
        return Whole(columns, np.repeat([[0.0], [1.0]], len(columns), axis=1))


def solve_whole(
    region: Region,
    whole: Whole,
    tolerance: float,
    most_nodes: float,
    solvers: Sequence[str] = SOLVERS,
    thorough: bool = False,
    deadline: float = np.inf,
) -> Answer:
    """`thorough` also splits nodes whose gap is only the solver's, as smaller boxes give tighter proofs."""
    tree = _WholeTree(region, whole, tolerance, solvers, thorough, deadline)
    bound = explore(tree, whole.ranges.astype(float), most_nodes, deadline)
    best = tree.best.best
    return Answer(bound, None, best, best, bound == np.inf and best is None, ("branch and bound",))


def _repaid(answer: Answer) -> float:
    return np.inf if answer.best is None else max(answer.best.repaid, answer.bound)


class _WholeTree:
    """A node is two rows of ranges. `best` is the answer of the best leaf so far."""

    def __init__(
        self,
        root: Region,
        whole: Whole,
        tolerance: float,
        solvers: Sequence[str],
        thorough: bool,
        deadline: float,
    ) -> None:
        self._root, self._conic, self._columns = root, root.conic, whole.columns
        self._tolerance, self._thorough, self._budget = tolerance, thorough, Budget(deadline=deadline)
        self._solvers = sorted(solvers, key=lambda name: name == "scs")  # too slow to lead a search of nodes
        self._binary = (whole.ranges[0] >= 0) & (whole.ranges[1] <= 1)
        self._negligible = root.negligible(root.typical)
        self.best, self._leaves = Answer(), set[bytes]()
        # A binary that switches variables off may sit anywhere in a relaxation, so its value says little.
        # What says more is the part of the objective that would be lost with it at 0.
        cost = root.conic.cost
        self._at_stake = np.zeros((len(whole.columns), len(cost)), dtype=bool)
        for k, column in enumerate(whole.columns):
            low, high = root.low.copy(), root.high.copy()
            if self._binary[k] and low[column] <= 0:
                high[column] = 0.0
                self._tighten(low, high)
                self._at_stake[k] = (high - low <= 1e-9 * root.typical) & (cost != 0)
        self._switch = self._at_stake.any(axis=1) & (cost[whole.columns] == 0)

    @property
    def _size(self) -> float:
        return max(self.best.best.size if self.best.best else 0.0, self._negligible)

    @property
    def good_enough(self) -> float:
        return _repaid(self.best) - self._allowed(self._size)

    def _allowed(self, size: float) -> float:
        """The gap that counts as none. Next to an optimum of zero, no solver proves less than this floor."""
        return max(0.5 * self._tolerance * size, 0.4 * SETTINGS.slot_gap * self._negligible)

    def _closes(self, answer: Answer) -> bool:
        return answer.infeasible or answer.bound >= self.good_enough

    def visit(self, node: Array) -> tuple[float, list[Array]]:
        search = self._search(node)
        answer = self._roughly(search)
        if answer.best is not None and not self._closes(answer):
            self._try_rounding(search)
            if not self._closes(answer) and not self._promising(answer):
                answer = self._refined(search)
                if not self._closes(answer):
                    self._try_rounding(search)
        if answer.infeasible:
            return np.inf, []
        if answer.best is None or self._closes(answer):
            return answer.bound, []
        if self._thorough or self._promising(answer) or not answer.gap.within(SETTINGS.rough_gap):
            return answer.bound, self._children(node, search)
        return answer.bound, []  # what gap is left is the solver's

    def _children(self, node: Array, search: Search) -> list[Array]:
        promise, best, region = self._rounded(search)[1], search.answer.best, search.region
        if best is None or promise.max() < 0:
            return []
        k, upper, lower = int(np.argmax(promise)), node.copy(), node.copy()
        column = self._columns[k]
        value = best.x[column]
        lower[1, k] = np.clip(np.floor(value), np.rint(region.low[column]), np.rint(region.high[column]) - 1)
        upper[0, k] = lower[1, k] + 1
        if self._binary[k] or value > lower[1, k] + 0.5:
            return [upper, lower]
        return [lower, upper]

    def _try_rounding(self, search: Search) -> None:
        whole = self._rounded(search)[0]
        if whole.tobytes() in self._leaves:
            return
        self._leaves.add(whole.tobytes())
        leaf = self._search(np.array([whole, whole]))
        self._roughly(leaf)
        found = self._refined(leaf)
        if found.feasible and not found.infeasible and _repaid(found) < _repaid(self.best):
            self.best = found

    def _promising(self, answer: Answer) -> bool:
        """Whether a relaxation beats the best whole answer by more than their inaccuracy."""
        if not answer.feasible:
            return answer.bound < self.good_enough
        leaf, own = self.best.gap, answer.gap
        unsure = min(leaf.reached - leaf.bound, SETTINGS.rough_gap * self._size)
        return _repaid(answer) + max(own.reached - own.bound, unsure, 0.0) < self.good_enough

    def _tighten(self, low: Array, high: Array) -> bool:
        return bool(box.tighten(self._conic.rows, self._conic.cones.layout, low, high))

    def _search(self, node: Array) -> Search:
        """Values that the chosen ones settle are pinned exactly, as a sliver of a range spoils proofs."""
        conic, columns = self._conic, self._columns
        low, high = box.unlimited(len(conic.cost))
        low[columns], high[columns] = node
        least, most = low.copy(), high.copy()
        if self._tighten(least, most):
            low[columns] = np.ceil(least[columns] - _WHOLE) + 0.0
            high[columns] = np.maximum(np.floor(most[columns] + _WHOLE), low[columns])
        wide = columns[~self._binary & (low[columns] < high[columns])]
        if len(wide):  # solvers see only rows
            picked = sp.eye_array(len(low), format="csr")[wide]
            shift = np.concatenate([-low[wide], high[wide]])
            finite = np.flatnonzero(np.isfinite(shift))
            conic = conic.with_inequalities(sp.vstack([picked, -picked], format="csr")[finite], shift[finite])
        region, accuracy = Region(conic, (low, high), self._root.guess), self._tolerance / 200
        return Search(region, general(self._solvers), accuracy, negligible=self._negligible)

    def _roughly(self, search: Search) -> Answer:
        """A node that will be split needs a feasible point, and no more than one try at a good bound."""
        return search.run(lambda answer: answer.feasible or self._closes(answer), self._budget)

    def _refined(self, search: Search) -> Answer:
        """Go on with a node's search until its answer is proven or its bound closes it."""

        def settled(answer: Answer) -> bool:
            return answer.gap.width <= self._allowed(answer.gap.size) / 2 or self._closes(answer)

        return search.run(settled, self._budget) if search.answer.feasible else search.answer

    def _rounded(self, search: Search) -> tuple[Array, Array]:
        """Whole values near the answer, and how much a split on each promises; -1 where it is settled.

        The binaries that matter most go first, and each is turned on if the earlier ones still allow it.
        """
        best, region, columns = search.answer.best, search.region, self._columns
        assert best is not None
        low, high, size = region.low.copy(), region.high.copy(), max(best.size, self._negligible, 1e-300)
        value, unsettled = best.x[columns], high[columns] - low[columns] > 0.5
        stake = self._at_stake @ np.abs(self._conic.cost * best.x) / size
        # What is at stake below the solver's own error is noise, and is better switched off.
        noise = np.clip(10 * best.gap_to(search.answer.bound).width / size, self._tolerance / 100, 1e-2)
        wanted = np.where(self._switch, stake > noise, value > 0.5)
        fraction = np.abs(value - np.rint(value))
        promise = np.where(self._switch, 1e-12 * stake * fraction, fraction)
        for k in np.argsort(-np.where(self._switch, stake, value)):
            column = columns[k]
            if not self._binary[k]:
                ends = np.ceil(low[column] - _WHOLE), np.floor(high[column] + _WHOLE)
                low[column] = high[column] = np.clip(np.rint(value[k]), *ends)
                self._tighten(low, high)
            elif wanted[k] and high[column] >= 1 - _WHOLE:
                low[column] = high[column] = 1.0
                self._tighten(low, high)
            elif wanted[k] and self._switch[k]:
                promise[k] = stake[k]
        whole = np.ceil(low[columns] - _WHOLE).clip(
            np.rint(region.low[columns]), np.rint(region.high[columns])
        )
        return whole + 0.0, np.where(unsettled, promise, -1.0)
