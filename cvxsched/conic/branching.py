"""Branch and bound over binary variables, on top of the checked solve."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.checked import Answer, Search, climb
from cvxsched.conic.form import Conic

NODE_LIMIT = 2000
_WHOLE = 1e-7  # a binary this close to 0 or 1 is not worth a branch
_ROUGH = 1e-4  # a node that will be split needs no better an answer


def solve_binary(
    conic: Conic, binary: Array, tolerance: float, solvers: Sequence[str], node_limit: int = NODE_LIMIT
) -> Answer:
    """Minimise with the columns `binary` in {0, 1}. At the node limit, the bound shows what is left open."""
    tree, order, closed_bound = _Tree(conic, binary, tolerance, solvers), count(), np.inf
    # Open nodes: the parent's bound, newest first among equals, and each binary's value or -1.
    nodes: list[tuple[float, int, Array]] = [(-np.inf, 0, np.full(len(binary), -1))]
    for _ in range(node_limit):
        if not nodes or nodes[0][0] >= tree.good_enough:
            break
        parent_bound, _, chosen = heapq.heappop(nodes)
        answer = tree.relax(chosen)
        if answer.infeasible:
            continue
        bound, split = max(answer.bound, parent_bound), None
        if bound < tree.good_enough and answer.x is not None:
            split = tree.round_and_split(chosen, answer.x, bound)
        if split is None:
            closed_bound = min(closed_bound, bound)
            continue
        for value in (0, 1):
            child = chosen.copy()
            child[split] = value
            heapq.heappush(nodes, (bound, -next(order) - 1, child))
    bound = min([closed_bound, *(node[0] for node in nodes[:1])])
    return replace(
        tree.best, bound=min(bound, tree.best.value), infeasible=bound == np.inf and not tree.found
    )


class _Tree:
    """The best whole answer so far, and what is done at one node."""

    def __init__(self, conic: Conic, binary: Array, tolerance: float, solvers: Sequence[str]) -> None:
        self._conic, self._binary, self._tolerance, self._solvers = conic, binary, tolerance, solvers
        self.best = Answer()
        self._tried: set[bytes] = set()
        self._matrix = conic.matrix
        columns = self._matrix[:, binary].tocsc()
        columns.eliminate_zeros()
        self._entries = [
            (columns.indices[first:last], columns.data[first:last])
            for first, last in zip(columns.indptr[:-1], columns.indptr[1:], strict=True)
        ]
        # A switch has no cost and sits in inequalities only, so the relaxation may leave it anywhere.
        self._switch = np.array(
            [
                conic.cost[column] == 0 and np.all((rows >= conic.cones.zero) & (rows < conic.cones.linear))
                for column, (rows, _) in zip(binary, self._entries, strict=True)
            ]
        )
        others = np.ones(len(conic.cost))
        others[binary] = 0.0
        self._among_binaries = abs(self._matrix) @ others == 0

    @property
    def found(self) -> bool:
        return self.best.x is not None

    @property
    def good_enough(self) -> float:
        """A node whose bound reaches this cannot improve on the best answer by the tolerance."""
        return self.best.value - 0.5 * self._tolerance * self.best.size

    def relax(self, chosen: Array) -> Answer:
        low, high = np.full(len(self._conic.cost), -np.inf), np.full(len(self._conic.cost), np.inf)
        decided = chosen >= 0
        low[self._binary[decided]] = high[self._binary[decided]] = chosen[decided]

        def done(answer: Answer) -> bool:
            if answer.error <= self._tolerance / 2 or answer.bound >= self.good_enough:
                return True
            if answer.x is None or answer.error > _ROUGH or decided.all():
                return False
            return bool(self._rounded(chosen, answer.x)[1].max() > 100 * _ROUGH)

        return climb(Search(self._conic, (low, high)), self._solvers, self._tolerance / 200, done)

    def round_and_split(self, chosen: Array, x: Array, bound: float) -> int | None:
        """Try a whole answer near `x`. Returns the binary to split on, or None if splitting cannot help."""
        whole, doubt = self._rounded(chosen, x)
        worked = True
        if whole.tobytes() not in self._tried:
            self._tried.add(whole.tobytes())
            answer = self.relax(whole)
            worked = not answer.infeasible
            if worked and np.isfinite(answer.error) and answer.value < self.best.value:
                self.best = answer
        if bound >= self.good_enough or (chosen >= 0).all():
            return None
        # With nothing in doubt, what gap is left is usually the solver's, and no split would close it.
        close = self.found and self.best.value - bound <= 100 * self._tolerance * self.best.size
        if doubt.max() <= _WHOLE and worked and close:
            return None
        return int(np.argmax(np.where(chosen < 0, doubt, -1.0)))

    def _rounded(self, chosen: Array, x: Array) -> tuple[Array, Array]:
        """Whole values near `x`, and how much of each binary's relaxed value they cannot account for.

        Each switch is lowered to what the continuous variables need of it. Then, the most needed first, each
        is turned on unless a limit among the binaries forbids that.
        """
        value = np.where(chosen < 0, np.clip(x[self._binary], 0.0, 1.0), chosen)
        slack = self._matrix @ x + self._conic.shift
        switches = np.flatnonzero(self._switch & (chosen < 0))
        for k in switches:
            rows, slopes = self._entries[k]
            drop = np.min(np.maximum(slack[rows][slopes > 0], 0.0) / slopes[slopes > 0], initial=value[k])
            value[k] -= drop
            slack[rows] -= drop * slopes
        whole, doubt = np.rint(value), np.minimum(value, 1 - value)
        whole[switches], doubt[switches] = 0.0, value[switches]
        point = x.copy()
        point[self._binary] = whole
        slack = self._matrix @ point + self._conic.shift
        for k in switches[np.argsort(-value[switches])]:
            rows, slopes = self._entries[k]
            blocked = (slopes < 0) & (slack[rows] + slopes < -_WHOLE * np.abs(slopes))
            if value[k] > _WHOLE and not (blocked & self._among_binaries[rows]).any():
                whole[k], doubt[k] = 1.0, min(value[k], 1 - value[k]) if blocked.any() else 0.0
                slack[rows] += slopes
        return whole.astype(np.int64), doubt
