"""Branch and bound over binary variables, on top of the checked solve."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic import box
from cvxsched.conic.form import Conic
from cvxsched.conic.proving import solve_until_proven
from cvxsched.conic.search import Answer, Search

NODE_LIMIT = 2000
_WHOLE = 1e-7  # a binary this close to 0 or 1 is taken as such
_MOST_ATTEMPTS = 40  # to refine one node
_ROUGH = 1e-4  # a node that will be split needs no better an answer


def solve_binary(
    conic: Conic,
    binary: Array,
    tolerance: float,
    solvers: Sequence[str],
    node_limit: int = NODE_LIMIT,
    thorough: bool = False,
) -> Answer:
    """Minimise with the columns `binary` in {0, 1}. At the node limit, the bound shows what is left open.

    `thorough` also splits nodes whose gap is only the solver's, since smaller boxes give tighter proofs.
    """
    tree, order, closed_bound = _Tree(conic, binary, tolerance, solvers), count(1), np.inf
    # Open nodes hold the parent's bound, and each binary's value or -1. The lowest bound is taken next, and
    # followed down to its end: among tied nodes, going by bounds alone would visit every one.
    nodes: list[tuple[float, int, Array]] = []
    bound, chosen = -np.inf, np.full(len(binary), -1)
    for _ in range(node_limit):
        own, split = tree.visit(chosen, thorough)
        bound = max(bound, own)
        if split is not None:
            chosen[split] = 0
            heapq.heappush(nodes, (bound, next(order), chosen.copy()))
            chosen[split] = 1
            continue
        closed_bound = min(closed_bound, bound)
        if not nodes or nodes[0][0] >= tree.good_enough:
            break
        bound, _, chosen = heapq.heappop(nodes)
    bound = min([bound, closed_bound, *(node[0] for node in nodes[:1])])
    return replace(tree.best, bound=bound, size=tree.size, infeasible=bound == np.inf and tree.best.x is None)


def _repaid(answer: Answer) -> float:
    """An answer's objective without what its rounding errors earned it."""
    return max(answer.value + 2 * answer.violation_cost, answer.bound)


class _Tree:
    """The best whole answer so far, and what is done at one node."""

    def __init__(self, conic: Conic, binary: Array, tolerance: float, solvers: Sequence[str]) -> None:
        self._conic, self._binary, self._tolerance = conic, binary, tolerance
        self._solvers = sorted(solvers, key=lambda name: name == "scs")  # too slow to lead a search of nodes
        self.best, self._root = Answer(), Search(conic)
        self._tried: set[bytes] = set()
        # A binary that switches variables off may sit anywhere in a relaxation, so its value says little.
        # What says more is the part of the objective that would be lost with it at 0.
        self._at_stake = np.zeros((len(binary), len(conic.cost)), dtype=bool)
        for k, column in enumerate(binary):
            low, high = self._root.low.copy(), self._root.high.copy()
            if low[column] <= 0:
                high[column] = 0.0
                self._tighten(low, high)
                self._at_stake[k] = (high - low <= 1e-9 * self._root.reach) & (conic.cost != 0)
        self._switch = self._at_stake.any(axis=1) & (conic.cost[binary] == 0)

    @property
    def size(self) -> float:
        return max(self.best.size, self._root.least_size)

    @property
    def good_enough(self) -> float:
        """A node whose bound reaches this cannot improve on the best answer by the tolerance."""
        return _repaid(self.best) - self._allowed(self.size)

    def visit(self, chosen: Array, thorough: bool) -> tuple[float, int | None]:
        """The node's bound, and the binary to split on, or None if splitting cannot help."""
        search = self._search(chosen)
        answer = self._roughly(search)
        if answer.infeasible:
            return np.inf, None
        if answer.x is None or answer.bound >= self.good_enough:
            return answer.bound, None
        doubt = self._try_rounding(search)
        if answer.bound < self.good_enough and not self._promising(answer):
            if self._refined(search).infeasible:
                return np.inf, None
            if answer.bound < self.good_enough:
                doubt = self._try_rounding(search)
        if doubt.max() < 0 or answer.bound >= self.good_enough or not (thorough or self._promising(answer)):
            return answer.bound, None  # what gap is left is the solver's
        return answer.bound, int(np.argmax(doubt))

    def _try_rounding(self, search: Search) -> Array:
        whole, doubt = self._rounded(search)
        if whole.tobytes() not in self._tried:
            self._tried.add(whole.tobytes())
            leaf = self._search(whole)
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

    def _search(self, chosen: Array) -> Search:
        """Binaries that the chosen ones settle are pinned exactly, as a sliver of a range spoils proofs."""
        low, high = np.full(len(self._conic.cost), -np.inf), np.full(len(self._conic.cost), np.inf)
        binary = self._binary
        low[binary], high[binary] = chosen == 1, chosen != 0
        least, most = low.copy(), high.copy()
        if self._tighten(least, most):
            low[binary] = least[binary] > _WHOLE
            high[binary] = np.maximum(most[binary] >= 1 - _WHOLE, low[binary])
        return Search(self._conic, (low, high))

    def _roughly(self, search: Search) -> Answer:
        def done(answer: Answer) -> bool:
            enough = answer.error <= _ROUGH or (answer.feasible and len(answer.attempts) > 1)
            return enough or answer.bound >= self.good_enough

        return solve_until_proven(search, done, self._tolerance / 200, self._solvers)

    def _refined(self, search: Search) -> Answer:
        """Go on with a node's search until its answer is proven or its bound closes it."""
        if (first := search.answer).infeasible or not first.feasible or self._settled(first):
            return first
        limit = len(first.attempts) + _MOST_ATTEMPTS
        return solve_until_proven(search, lambda a: self._settled(a) or len(a.attempts) >= limit)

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
        answer, binary, low, high = search.answer, self._binary, search.low.copy(), search.high.copy()
        assert answer.x is not None
        x, size = answer.x, max(answer.size, self._root.least_size, 1e-300)
        value, unsettled = x[binary], high[binary] - low[binary] > 0.5
        stake = self._at_stake @ np.abs(self._conic.cost * x) / size
        # What is at stake below the solver's own error is noise, and is better switched off.
        error = 10 * (abs(answer.value - answer.bound) + answer.violation_cost) / size
        noise = np.clip(error, self._tolerance / 100, 1e-2)
        wanted = np.where(self._switch, stake > noise, value > 0.5)
        fraction = np.clip(np.minimum(value, 1 - value), 0.0, None)
        doubt = np.where(self._switch, 1e-12 * stake * fraction, fraction)
        for k in np.argsort(-np.where(self._switch, stake, value)):
            if wanted[k] and high[binary[k]] >= 1 - _WHOLE:
                low[binary[k]] = high[binary[k]] = 1.0
                self._tighten(low, high)
            elif wanted[k] and self._switch[k]:
                doubt[k] = stake[k]
        return (low[binary] > _WHOLE).astype(np.int64), np.where(unsettled, doubt, -1.0)
