"""How little some inequalities must give way for an infeasible problem to have a point."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.search import Search
from cvxsched.conic.strategy import solve_until_proven


def with_give(conic: Conic, rows: Array, sizes: Array, price: float) -> Conic:
    """Each of these rows may give way by a new variable times its size, at this price for each."""
    count, width = len(rows), len(conic.cost)
    give = sp.coo_array((sizes, (rows, np.arange(count))), (len(conic.shift), count))
    matrix = sp.hstack([conic.matrix, give], format="csr")
    cost = np.append(conic.cost, np.full(count, price))
    wide = replace(conic, cost=cost, indptr=matrix.indptr, indices=matrix.indices, data=matrix.data)
    return wide.with_inequalities(sp.eye_array(count, width + count, k=width), np.zeros(count))


def least_excess(conic: Conic, rows: Array) -> Array | None:
    """What to add to the allowance of each of these rows, or None if nothing would do.

    The sum of the excesses is least, each as a share of its row's size, so that no unit matters.
    """
    loose, count = Search(conic.without_rows(rows)), len(rows)
    if loose.answer.infeasible or not count:
        return None
    ends = np.maximum(*(np.where(np.isfinite(end), np.abs(end), 0.0) for end in (loose.low, loose.high)))
    sizes = row_sizes(conic.rows, ends)[rows]
    sizes = np.where(sizes > 0, sizes, 1.0)
    elastic = with_give(replace(conic, cost=np.zeros(len(conic.cost)), offset=0.0), rows, sizes, 1.0)
    answer = solve_until_proven(
        Search(elastic), lambda a: a.error <= 1e-6 or (a.feasible and len(a.attempts) >= 4), 1e-10
    )
    if answer.x is None or not answer.feasible:
        return None
    shares = answer.x[-count:]
    return sizes * np.where(shares > 1e-9, shares + 1e-8, 0.0)  # a little more, to leave an interior
