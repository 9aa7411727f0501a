"""Multipliers for every row of a solved problem, checked against the optimality conditions."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import SEMIDEFINITE, Conic
from cvxsched.conic.proof import semidefinite
from cvxsched.conic.proof.certificate import row_values
from cvxsched.conic.search import Answer, Budget, Search
from cvxsched.conic.solvers.backends import MATRIX_PATH
from cvxsched.conic.strategy import refocusing
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.settings import SETTINGS

_GOOD, _USABLE = 1e-6, 1e-4


def multipliers(search: Search, x: Array) -> Array | None:
    """A dual for the optimal point `x`, or None if none passes.

    The dual of a proof may lack the prices of pinned variables, and of limits that its box holds.
    """
    conic, answer = search.conic, search.answer
    sizes = np.maximum(np.abs(x), 1e-3 * search.region.typical)
    slack, columns = row_values(conic.rows, x), conic.matrix.T
    size = max(float(np.abs(conic.cost) @ sizes), 1e-300)

    def error(y: Array) -> float:
        """What stationarity and complementary slackness miss, as a share of the objective's terms."""
        return float(np.abs(conic.cost - columns @ y) @ sizes + abs(slack @ y)) / size

    found = [guess.y for guess in (answer.best, answer.last) if guess is not None]
    found.append(np.zeros(len(slack)) if answer.proof is None else answer.proof)
    found += [_with_prices_of_pins(conic, y) for y in found]

    def good(again: Answer) -> bool:
        assert again.last is not None
        found.append(again.last.y)
        return error(again.last.y) <= _GOOD

    if min(map(error, found)) > _GOOD:
        strategy = refocusing(MATRIX_PATH) if conic.cones.count(SEMIDEFINITE) else []
        strategy = [*strategy, *refocusing()]
        again = Search(search.region, strategy, SETTINGS.fine_accuracy, Scaling(sizes), every_price=True)
        again.run(good, Budget(deadline=search.deadline))
    best = min(found, key=error)
    for block in semidefinite.blocks(conic.cones.layout):
        if error(hermitian := semidefinite.as_hermitian(best, block)) <= error(best) + 1e-12:
            best = hermitian
    return best if error(best) <= _USABLE else None


def _with_prices_of_pins(conic: Conic, y: Array) -> Array:
    """An equality on one variable takes whatever is left of that variable's cost."""
    rows = np.flatnonzero(np.diff(conic.indptr[: conic.cones.zero + 1]) == 1)
    columns, first = np.unique(conic.indices[conic.indptr[rows]], return_index=True)
    rows, priced = rows[first], y.copy()
    priced[rows] += (conic.cost - conic.matrix.T @ y)[columns] / conic.data[conic.indptr[rows]]
    return priced
