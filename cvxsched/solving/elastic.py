"""How little some inequalities must give way for an infeasible problem to have a point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.box import row_most
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Budget, Search
from cvxsched.conic.strategy import general
from cvxsched.settings import SETTINGS


def with_slacks(conic: Conic, rows: Array, sizes: Array, price: float) -> Conic:
    """Each of these rows may give way by a new variable times its size, at this price for each."""
    count, width = len(rows), len(conic.cost)
    slacks = sp.coo_array((sizes, (rows, np.arange(count))), (len(conic.shift), count))
    matrix = sp.hstack([conic.matrix, slacks], format="csr")
    cost = np.append(conic.cost, np.full(count, price))
    wide = replace(conic, cost=cost, indptr=matrix.indptr, indices=matrix.indices, data=matrix.data)
    return wide.with_inequalities(sp.eye_array(count, width + count, k=width), np.zeros(count))


def excesses(conic: Conic, rows: Array) -> Iterator[Array]:
    """Amounts to add to the allowances of these rows. The first that leaves the problem a point is the least.

    Each row must give way by what it lacks even at its best over the box, and often that is enough. Or else
    the sum of the excesses is made least, each as a share of its row's size, so that no unit matters.
    """
    loose, count = Region(conic.without_rows(rows)), len(rows)
    if loose.empty or not count:
        return
    ends = np.maximum(*(np.where(np.isfinite(end), np.abs(end), 0.0) for end in (loose.low, loose.high)))
    sizes = row_sizes(conic.rows, ends)[rows]
    lacking = -np.array([row_most(conic.rows, row, 1.0, loose.low, loose.high) for row in rows])
    if np.any(lacking > 0):
        yield np.where(lacking > 0, lacking + 1e-13 * sizes, 0.0)  # more than the box's margins for rounding
    sizes = np.where(sizes > 0, sizes, 1.0)
    elastic = with_slacks(replace(conic, cost=np.zeros(len(conic.cost)), offset=0.0), rows, sizes, 1.0)
    search = Search(Region(elastic), general(), SETTINGS.fine_accuracy)
    search.run(lambda answer: answer.feasible)
    best = search.run(lambda answer: answer.gap.within(SETTINGS.slot_gap), Budget(attempts=3)).best
    if best is not None and best.feasible:
        shares = best.x[-count:]
        yield sizes * np.where(shares > 1e-9, shares + 1e-8, 0.0)  # a little more, to leave an interior
