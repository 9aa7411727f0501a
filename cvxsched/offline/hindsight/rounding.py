"""Binary decisions over many slots, rounded from the answer that lets them share time."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.certificate import row_values
from cvxsched.jit import jit

_NOISE = 1e-4
# The rows among binaries alone, by columns, and the most that each can still reach.
_Limits = tuple[Array, Array, Array, Array]


def rounded(
    conic: Conic, x: Array, columns: Mapping[str, Array], reference: Mapping[str, Array]
) -> dict[str, Array]:
    """`columns` has each binary decision's, with a leading axis of slots.

    Each error of rounding is carried to the next slot, so that a choice keeps its share of time (Sager, Bock
    and Diehl, "The integer approximation error in mixed-integer optimal control"). A switch, which costs
    nothing and only allows other decisions more, is on wherever it can be: first where they use it, and then
    where it is on in the `reference` run.
    """
    flat = np.hstack([found.reshape(len(found), -1) for found in columns.values()])
    is_binary = np.zeros(len(x), dtype=bool)
    is_binary[flat] = True
    matrix = conic.matrix
    linking = (abs(matrix) @ ~is_binary > 0) | (np.arange(len(conic.shift)) >= conic.cones.linear)
    need, switch = _needs(conic, x, linking)
    share, whole = np.where(switch, need, x), np.zeros(len(x))
    for name, found in columns.items():
        whole[found] = reference[name]
    _round_in_turn(flat, share, switch, _own_limits(conic, np.flatnonzero(~linking)), whole)
    return {name: whole[found] for name, found in columns.items()}


def _needs(conic: Conic, x: Array, linking: Array) -> tuple[Array, Array]:
    """The least value of each variable at which its linking rows hold, and whether it is a switch."""
    entries, cones = conic.matrix.tocoo(), conic.cones
    row, column, slope = (part[linking[entries.row]] for part in (entries.row, entries.col, entries.data))
    loosens = (slope > 0) & (row >= cones.zero) & (row < cones.linear)
    need, switch = np.zeros(len(x)), conic.cost <= 0
    switch[column[~loosens]] = False
    least = x[column] - row_values(conic.rows, x)[row] / slope
    np.maximum.at(need, column[loosens], least[loosens])
    return need, switch


def _own_limits(conic: Conic, rows: Array) -> _Limits:
    equalities, matrix = rows[rows < conic.cones.zero], conic.matrix
    own = sp.csc_array(sp.vstack([matrix[rows], -matrix[equalities]]))
    room = np.concatenate([conic.shift[rows], -conic.shift[equalities]]) + own.maximum(0).sum(axis=1)
    return own.indptr.astype(np.int64), own.indices.astype(np.int64), own.data, room


@jit()
def _round_in_turn(slots: Array, share: Array, switch: Array, limits: _Limits, whole: Array) -> None:
    """`whole` comes with the reference's values, and takes the rounded ones."""
    owed, claim = np.zeros(slots.shape[1]), np.empty(slots.shape[1])
    for slot in slots:
        for k, j in enumerate(slot):
            claim[k] = share[j] + (owed[k] if share[j] > _NOISE else whole[j] - 2)
        for k in np.argsort(-claim):
            j = slot[k]
            whole[j] = _settle(limits, j, switch[j] or claim[k] > 0.5)
            owed[k] = max(owed[k] + share[j] - whole[j], 0.0 if switch[j] else -0.5)


@jit()
def _settle(limits: _Limits, column: int, wanted: bool) -> bool:
    """Fix a binary as wanted if the rows can then still hold, and otherwise the other way."""
    indptr, rows, slopes, room = limits
    value = wanted
    for k in range(indptr[column], indptr[column + 1]):
        if max(-slopes[k] if wanted else slopes[k], 0.0) > room[rows[k]] + 1e-9 * abs(slopes[k]):
            value = not wanted
    for k in range(indptr[column], indptr[column + 1]):
        room[rows[k]] -= max(-slopes[k] if value else slopes[k], 0.0)
    return value
