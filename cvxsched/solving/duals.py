"""Multipliers for every row of a solved problem, checked against the optimality conditions."""

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof import semidefinite
from cvxsched.conic.proof.certificate import row_values
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import solve_until_proven

_GOOD, _USABLE = 1e-6, 1e-4
_MOST_ATTEMPTS = 6


def multipliers(search: Search, x: Array) -> Array | None:
    """A dual for the optimal point `x`, or None if none passes.

    The dual of a proof may lack the prices of pinned variables, and of limits that its box holds.
    """
    conic, usual = search.conic, np.maximum(np.abs(x), 1e-3 * search.usual)
    slack, columns = row_values(conic.rows, x), conic.matrix.T
    size = max(float(np.abs(conic.cost) @ usual), 1e-300)

    def error(y: Array) -> float:
        """What stationarity and complementary slackness miss, as a share of the objective's terms."""
        return float(np.abs(conic.cost - columns @ y) @ usual + abs(slack @ y)) / size

    found = [y for y in (search.proof, search.answer.y, search.last and search.last[1]) if y is not None]
    found.append(np.zeros(len(slack)))
    if min(map(error, found)) > _GOOD:
        again = Search(conic, keep_fixed=True, typical=search.typical)
        again.reach = again.usual = np.where(usual > 0, usual, again.usual)

        def done(answer: Answer) -> bool:
            found.extend([again.last[1]] if again.last else [])
            return error(found[-1]) <= _GOOD or len(answer.attempts) >= _MOST_ATTEMPTS

        solve_until_proven(again, done, 1e-10, ["clarabel"], deadline=search.deadline)
    best = min(found, key=error)
    for block in semidefinite.blocks(conic.cones.layout):
        if error(hermitian := semidefinite.as_hermitian(best, block)) <= error(best) + 1e-12:
            best = hermitian
    return best if error(best) <= _USABLE else None
