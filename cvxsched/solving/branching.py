"""Branch and bound over whole-number variables, on top of the checked solve."""

import heapq
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof import box
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import solve_until_proven

NODE_LIMIT = 2000
_WHOLE = 1e-7  # a value this close to a whole number is taken as such
_MOST_ATTEMPTS = 40  # to refine one node
_ROUGH = 1e-4  # a node that will be split needs no better an answer


def solve_binary(
    conic: Conic,
    binary: Array,
    tolerance: float,
    solvers: Sequence[str],
    node_limit: int = NODE_LIMIT,
    thorough: bool = False,
    *,
    ranges: Array | None = None,
    typical: Array | None = None,
    deadline: float = np.inf,
) -> Answer:
    """Minimise with the columns `binary` in {0, 1}, or whole and between the two rows of `ranges`.

    At the node limit or the deadline, the bound shows what is left open. `thorough` also splits nodes whose
    gap is only the solver's, since smaller boxes give tighter proofs. `typical` is as for `Search`.
    """
    node = np.repeat([[0.0], [1.0]], len(binary), axis=1) if ranges is None else ranges.astype(float)
    tree = _Tree(conic, binary, node, tolerance, solvers, typical, deadline)
    # Open nodes hold the parent's bound, and each column's range. The lowest bound is taken next, and
    # followed down to its end: among tied nodes, going by bounds alone would visit every one.
    nodes: list[tuple[float, int, Array]] = []
    bound, closed_bound, order = -np.inf, np.inf, count(1)
    for _ in range(node_limit):
        own, children = tree.visit(node, thorough)
        bound = max(bound, own)
        if children:
            node, other = children
            heapq.heappush(nodes, (bound, next(order), other))
        else:
            closed_bound = min(closed_bound, bound)
            if not nodes or nodes[0][0] >= tree.good_enough:
                break
            bound, _, node = heapq.heappop(nodes)
        if time.monotonic() >= deadline:
            break
    bound = min([bound, closed_bound, *(node[0] for node in nodes[:1])])
    return replace(tree.best, bound=bound, size=tree.size, infeasible=bound == np.inf and tree.best.x is None)


def _repaid(answer: Answer) -> float:
    """An answer's objective without what its rounding errors earned it."""
    return max(answer.value + 2 * answer.violation_cost, answer.bound)


class _Tree:
    """The best whole answer so far, and what is done at one node."""

    def __init__(
        self,
        conic: Conic,
        columns: Array,
        ranges: Array,
        tolerance: float,
        solvers: Sequence[str],
        typical: Array | None,
        deadline: float,
    ) -> None:
        self._conic, self._columns, self._tolerance = conic, columns, tolerance
        self._typical, self._deadline = typical, deadline
        self._binary = (ranges[0] >= 0) & (ranges[1] <= 1)
        self._solvers = sorted(solvers, key=lambda name: name == "scs")  # too slow to lead a search of nodes
        self.best, self._root = Answer(), Search(conic, typical=typical)
        self._tried: set[bytes] = set()
        # A binary that switches variables off may sit anywhere in a relaxation, so its value says little.
        # What says more is the part of the objective that would be lost with it at 0.
        self._at_stake = np.zeros((len(columns), len(conic.cost)), dtype=bool)
        for k, column in enumerate(columns):
            low, high = self._root.low.copy(), self._root.high.copy()
            if self._binary[k] and low[column] <= 0:
                high[column] = 0.0
                self._tighten(low, high)
                self._at_stake[k] = (high - low <= 1e-9 * self._root.usual) & (conic.cost != 0)
        self._switch = self._at_stake.any(axis=1) & (conic.cost[columns] == 0)

    @property
    def size(self) -> float:
        return max(self.best.size, self._root.least_size)

    @property
    def good_enough(self) -> float:
        """A node whose bound reaches this cannot improve on the best answer by the tolerance."""
        return _repaid(self.best) - self._allowed(self.size)

    def visit(self, node: Array, thorough: bool) -> tuple[float, list[Array]]:
        """The node's bound, and its two children, or none if splitting cannot help."""
        search = self._search(node)
        answer = self._roughly(search)
        if answer.infeasible:
            return np.inf, []
        if answer.x is None or answer.bound >= self.good_enough:
            return answer.bound, []
        doubt = self._try_rounding(search)
        if answer.bound < self.good_enough and not self._promising(answer):
            if self._refined(search).infeasible:
                return np.inf, []
            if answer.bound < self.good_enough:
                doubt = self._try_rounding(search)
        worth_splitting = thorough or self._promising(answer) or answer.error > _ROUGH
        if doubt.max() < 0 or answer.bound >= self.good_enough or not worth_splitting:
            return answer.bound, []  # what gap is left is the solver's
        k, upper, lower = int(np.argmax(doubt)), node.copy(), node.copy()
        value = answer.x[column := self._columns[k]]
        lower[1, k] = np.clip(np.floor(value), np.rint(search.low[column]), np.rint(search.high[column]) - 1)
        upper[0, k] = lower[1, k] + 1
        upper_first = self._binary[k] or value > lower[1, k] + 0.5
        return answer.bound, [upper, lower] if upper_first else [lower, upper]

    def _try_rounding(self, search: Search) -> Array:
        whole, doubt = self._rounded(search)
        if whole.tobytes() not in self._tried:
            self._tried.add(whole.tobytes())
            leaf = self._search(np.array([whole, whole]))
            self._roughly(leaf)
            found = self._refined(leaf)
            if found.feasible and not found.infeasible and _repaid(found) < _repaid(self.best):
                self.best = found
        return doubt

    def _promising(self, answer: Answer) -> bool:
        """Whether a relaxation beats the best whole answer by more than their inaccuracy."""
        if not answer.feasible:
            return answer.bound < self.good_enough
        unsure = min(self.best.value - self.best.bound, _ROUGH * self.size)
        return _repaid(answer) + max(answer.value - answer.bound, unsure, 0.0) < self.good_enough

    def _tighten(self, low: Array, high: Array) -> bool:
        return bool(box.tighten(self._conic.rows, self._conic.cones.layout, low, high, 4))

    def _search(self, node: Array) -> Search:
        """Values that the chosen ones settle are pinned exactly, as a sliver of a range spoils proofs."""
        conic, columns = self._conic, self._columns
        low, high = np.full(len(conic.cost), -np.inf), np.full(len(conic.cost), np.inf)
        low[columns], high[columns] = node
        least, most = low.copy(), high.copy()
        if self._tighten(least, most):
            low[columns] = np.ceil(least[columns] - _WHOLE) + 0.0
            high[columns] = np.maximum(np.floor(most[columns] + _WHOLE), low[columns])
        if len(wide := columns[~self._binary & (low[columns] < high[columns])]):  # solvers see only rows
            picked = sp.eye_array(len(low), format="csr")[wide]
            shift = np.concatenate([-low[wide], high[wide]])
            finite = np.flatnonzero(np.isfinite(shift))
            conic = conic.with_inequalities(sp.vstack([picked, -picked], format="csr")[finite], shift[finite])
        search = Search(conic, (low, high), typical=self._typical)
        search.least_size = min(search.least_size, self._root.least_size)  # larger if nothing can be gained
        return search

    def _roughly(self, search: Search) -> Answer:
        def done(answer: Answer) -> bool:
            enough = answer.error <= _ROUGH or (answer.feasible and len(answer.attempts) > 1)
            return enough or answer.bound >= self.good_enough

        return solve_until_proven(search, done, self._tolerance / 200, self._solvers, deadline=self._deadline)

    def _refined(self, search: Search) -> Answer:
        """Go on with a node's search until its answer is proven or its bound closes it."""
        if (first := search.answer).infeasible or not first.feasible or self._settled(first):
            return first
        limit = len(first.attempts) + _MOST_ATTEMPTS
        return solve_until_proven(
            search, lambda a: self._settled(a) or len(a.attempts) >= limit, deadline=self._deadline
        )

    def _settled(self, answer: Answer) -> bool:
        gap = abs(answer.value - answer.bound) + answer.violation_cost
        return (answer.feasible and gap <= self._allowed(answer.size) / 2) or answer.bound >= self.good_enough

    def _allowed(self, size: float) -> float:
        """The gap that counts as none. Next to an optimum of zero, no solver proves less than this floor."""
        return max(0.5 * self._tolerance * size, 4e-7 * self._root.least_size)

    def _rounded(self, search: Search) -> tuple[Array, Array]:
        """Whole values near the answer, and how much a split on each binary promises; -1 where it is settled.

        The binaries that matter most go first, and each is turned on if the earlier ones still allow it.
        """
        answer, columns, low, high = search.answer, self._columns, search.low.copy(), search.high.copy()
        assert answer.x is not None
        x, size = answer.x, max(answer.size, self._root.least_size, 1e-300)
        value, unsettled = x[columns], high[columns] - low[columns] > 0.5
        stake = self._at_stake @ np.abs(self._conic.cost * x) / size
        # What is at stake below the solver's own error is noise, and is better switched off.
        error = 10 * (abs(answer.value - answer.bound) + answer.violation_cost) / size
        noise = np.clip(error, self._tolerance / 100, 1e-2)
        wanted = np.where(self._switch, stake > noise, value > 0.5)
        fraction = np.abs(value - np.rint(value))
        doubt = np.where(self._switch, 1e-12 * stake * fraction, fraction)
        for k in np.argsort(-np.where(self._switch, stake, value)):
            if not self._binary[k]:
                ends = np.ceil(low[columns[k]] - _WHOLE), np.floor(high[columns[k]] + _WHOLE)
                low[columns[k]] = high[columns[k]] = np.clip(np.rint(value[k]), *ends)
                self._tighten(low, high)
            elif wanted[k] and high[columns[k]] >= 1 - _WHOLE:
                low[columns[k]] = high[columns[k]] = 1.0
                self._tighten(low, high)
            elif wanted[k] and self._switch[k]:
                doubt[k] = stake[k]
        whole = np.clip(
            np.ceil(low[columns] - _WHOLE), np.rint(search.low[columns]), np.rint(search.high[columns])
        )
        return whole + 0.0, np.where(unsettled, doubt, -1.0)
