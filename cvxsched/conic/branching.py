"""Branch and bound over binary variables, on top of the checked solve."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.checked import Answer, solve_checked
from cvxsched.conic.form import Conic

NODE_LIMIT = 2000


def solve_binary(conic: Conic, binary: Array, tolerance: float, solvers: Sequence[str]) -> Answer:
    """Minimise with the columns `binary` in {0, 1}. At the node limit, the bound shows what is left open."""
    best, closed_bound, order = Answer(), np.inf, count()
    # Open nodes: the parent's bound, and each binary's value or -1. Deepest first until there is an answer.
    nodes: list[tuple[float, int, Array]] = [(-np.inf, next(order), np.full(len(binary), -1))]
    for _ in range(NODE_LIMIT):
        if not nodes:
            break
        if best.x is None:
            parent_bound, _, chosen = nodes.pop()
        else:
            heapq.heapify(nodes)
            parent_bound, _, chosen = heapq.heappop(nodes)
        good_enough = best.value - 0.5 * tolerance * best.size
        if parent_bound >= good_enough:
            closed_bound = min(closed_bound, parent_bound)
            continue
        answer = solve_checked(conic, tolerance / 2, solvers, _box(conic, binary, chosen))
        if answer.infeasible:
            continue
        bound, undecided = max(answer.bound, parent_bound), np.flatnonzero(chosen < 0)
        if not len(undecided) and np.isfinite(answer.error) and answer.value < best.value:
            best = answer
        if not len(undecided) or bound >= good_enough or answer.x is None:
            closed_bound = min(closed_bound, bound)
            continue
        nodes += [
            (bound, next(order), child) for child in _children(chosen, undecided, answer.x[binary], best)
        ]
    bound = min([closed_bound, *(node[0] for node in nodes)])
    return replace(best, bound=bound, infeasible=bound == np.inf)


def _box(conic: Conic, binary: Array, chosen: Array) -> tuple[Array, Array]:
    low, high = np.full(len(conic.cost), -np.inf), np.full(len(conic.cost), np.inf)
    decided = chosen >= 0
    low[binary[decided]] = high[binary[decided]] = chosen[decided]
    return low, high


def _children(chosen: Array, undecided: Array, relaxed: Array, best: Answer) -> list[Array]:
    """Split on the most fractional binary. The last child is tried first."""
    distance = np.abs(relaxed[undecided] - np.rint(relaxed[undecided]))
    split = undecided[np.argmax(distance)]
    children = [chosen.copy(), chosen.copy()]
    children[0][split], children[1][split] = 1 - round(relaxed[split]), round(relaxed[split])
    if len(undecided) > 1 and (best.x is None or distance.max() < 1e-3):
        children.append(np.rint(relaxed).astype(chosen.dtype))  # rounding often settles the node at once
    return children
