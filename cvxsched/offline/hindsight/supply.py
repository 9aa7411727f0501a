"""Choose again the binary decisions that only supply the others, such as which access point charges.

Rounding keeps each choice's share of time, but not what each device gets from it. A small integer program
does: it stays as near as it can to the relaxed answer's supply, at that answer's prices.
"""

import warnings
from contextlib import suppress

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array, Values
from cvxsched.conic.search import Search
from cvxsched.expressions import atoms
from cvxsched.offline.models import HindsightModel

_LOSS = 3.0  # times its price is what lost supply costs, as prices rise with scarcity. A gain earns nothing.
# A supply's *room* is all that its users could do without. Losing more than this share of it may leave no
# schedule at all, so each further room costs that share of the objective.
_SPARE, _STARVING = 0.3, 0.3
_MOST_FREE, _MOST_NODES = 60, 50


def resupplied(
    model: HindsightModel, search: Search, prices: Array, rounded: Values, ending: Values, seconds: float
) -> Array | None:
    """The relaxed answer of `search` with those decisions whole, or None if there are none to choose.

    `prices` are those of the linear rows, and `ending` fixes the last slots. Any choice is safe, as its
    schedule is replayed.
    """
    assert search.answer.last is not None
    unit, sizes = search.size_of(search.answer.last.size), search.scaling.sizes
    if unit <= 0 or not (names := _suppliers(model)):
        return None
    conic, x = model.conic, search.answer.last.x.copy()
    columns = np.unique(np.concatenate([model.columns[name] for name in names], axis=None))
    whole, fractional = np.full(len(x), np.nan), -np.abs(x - 0.5)
    for name in names & set(rounded):
        last = model.columns[name][model.slots - len(ending[name]) :]
        whole[model.columns[name]] = rounded[name]
        whole[last], fractional[last] = ending[name], -np.inf
    binary = np.flatnonzero(~np.isnan(whole))
    free = binary[np.argsort(-fractional[binary], kind="stable")[:_MOST_FREE]]
    settled = np.setdiff1d(binary, free[fractional[free] > -np.inf])
    low, high = search.region.low.copy(), search.region.high.copy()
    low[settled] = high[settled] = whole[settled]
    scale = np.where(np.isnan(whole) & (sizes > 0), sizes, 1.0)[columns]

    matrix = conic.matrix[: conic.cones.linear]
    own = sp.csr_array(matrix[:, columns] * scale)
    shared = np.diff(own.indptr) < np.diff(matrix.indptr)
    exact = np.flatnonzero(~shared & (np.diff(own.indptr) > 0))
    totals = _totals(model) @ sp.diags_array(1.0 * shared)
    worth = totals @ sp.diags_array(prices / unit) @ own
    share = sp.diags_array(_inverse_room(search, totals @ matrix, x, columns)) @ totals @ own
    integer = np.nonzero(np.isin(columns, binary))
    new = cp.Variable(len(columns), integer=integer, bounds=[low[columns] / scale, high[columns] / scale])
    slack = cp.multiply(1 / abs(own[exact]).sum(axis=1), own[exact] @ new + conic.shift[exact])
    less = x[columns] / scale - new
    lost = _LOSS * cp.sum(cp.pos(worth @ less)) + _STARVING * cp.sum(cp.pos(share @ less - _SPARE))
    problem = cp.Problem(
        cp.Minimize((conic.cost[columns] * scale / unit) @ new + lost),
        [slack >= 0, cp.multiply(exact < conic.cones.zero, slack) <= 0],
    )
    # CVXPY raises a ValueError where HiGHS refuses the numbers.
    with warnings.catch_warnings(), suppress(cp.SolverError, ValueError):
        warnings.simplefilter("ignore")
        problem.solve(cp.HIGHS, mip_max_nodes=_MOST_NODES, mip_rel_gap=1e-2, time_limit=max(seconds, 0.0))
    if new.value is None:
        return None
    x[columns] = new.value * scale
    return x


def _suppliers(model: HindsightModel) -> set[str]:
    """The binaries that limit only decisions outside every cone, and the decisions that follow from them."""
    pattern, linear = abs(model.conic.matrix), model.conic.cones.linear
    rows = {name: pattern[:, columns.ravel()].sum(axis=1) > 0 for name, columns in model.columns.items()}
    plain = {name for name in rows if not rows[name][linear:].any()}
    linked = {name: {other for other in rows if (rows[name] & rows[other]).any()} for name in rows}
    binary = {name for name, decision in model.system.decisions.items() if decision.binary}
    found = {name for name in binary if linked[name] <= plain}
    while more := (set().union(*(linked[name] for name in found)) & plain) - binary - found:
        found |= more
    return found


def _inverse_room(search: Search, rows: sp.csr_array, x: Array, columns: Array) -> Array:
    """One over what all other variables could give up in each of these rows."""
    others, least = (
        np.ones(len(x)),
        1e-6 * (abs(rows) @ search.scaling.sizes),
    )  # less room than that is rounding
    others[columns] = 0.0
    rows = sp.csr_array(rows @ sp.diags_array(others))
    rows.eliminate_zeros()
    ends = np.where(rows.data > 0, search.region.high[rows.indices], search.region.low[rows.indices])
    rows.data = rows.data * (ends - x[rows.indices])
    room = np.maximum(rows.sum(axis=1), least)
    return np.divide(1.0, room, out=np.zeros(len(room)), where=room > 0)


def _totals(model: HindsightModel) -> sp.csr_array:
    """Adds up each entry of each linear constraint over the slots."""
    linear = model.conic.cones.linear
    total = np.arange(linear)
    for constraint in (constraint for group in model.constraints.values() for constraint in group):
        if constraint.shape[:1] == (model.slots,) and atoms.is_comparison(constraint):
            rows = model.extraction.rows(constraint)
            if rows.max() < linear:
                total[rows] = rows[0]
    kinds, total = np.unique(total, return_inverse=True)
    return sp.csr_array((np.ones(linear), (total, np.arange(linear))), (len(kinds), linear))
