"""Binary decisions over many slots, rounded from the answer that lets them share time."""

from collections.abc import Mapping

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.conic.certificate import row_values
from cvxsched.conic.form import Conic

_NOISE = 1e-4


def rounded(
    conic: Conic, x: Array, columns: Mapping[str, Array], usual: Mapping[str, Array]
) -> dict[str, Array]:
    """`columns` has each binary decision's, with a leading axis of slots.

    Each error of rounding is carried to the next slot, so that a choice keeps its share of time (Sager, Bock
    and Diehl, "The integer approximation error in mixed-integer optimal control"). A switch, which costs
    nothing and only allows other decisions more, is on wherever it can be: first where they use it, and then
    where it is on in a `usual` run.
    """
    flat = np.hstack([found.reshape(len(found), -1) for found in columns.values()])
    is_binary = np.zeros(len(x), dtype=bool)
    is_binary[flat] = True
    matrix = conic.matrix
    linking = (abs(matrix) @ ~is_binary > 0) | (np.arange(len(conic.shift)) >= conic.cones.linear)
    need, switch = _needs(conic, x, linking)
    limits = _OwnLimits(conic, np.flatnonzero(~linking))
    share, whole, owed = np.where(switch, need, x), np.zeros(len(x)), np.zeros(flat.shape[1])
    for name, found in columns.items():
        whole[found] = usual[name]
    for slot in flat:
        claim = np.where(share[slot] > _NOISE, share[slot] + owed, whole[slot] + share[slot] - 2)
        for k in np.argsort(-claim):
            whole[slot[k]] = limits.settle(slot[k], switch[slot[k]] or claim[k] > 0.5)
        owed = np.maximum(owed + share[slot] - whole[slot], np.where(switch[slot], 0.0, -0.5))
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


class _OwnLimits:
    """The rows among binaries alone, and the most that each can still reach."""

    def __init__(self, conic: Conic, rows: Array) -> None:
        equalities, matrix = rows[rows < conic.cones.zero], conic.matrix
        self._matrix = sp.csc_array(sp.vstack([matrix[rows], -matrix[equalities]]))
        shift = np.concatenate([conic.shift[rows], -conic.shift[equalities]])
        self._room = shift + self._matrix.maximum(0).sum(axis=1)

    def settle(self, column: int, wanted: bool) -> bool:
        """Fix a binary as wanted if the rows can then still hold, and otherwise the other way."""
        own = slice(*self._matrix.indptr[column : column + 2])
        rows, slopes = self._matrix.indices[own], self._matrix.data[own]
        lost = {True: np.maximum(-slopes, 0.0), False: np.maximum(slopes, 0.0)}
        value = bool(wanted) == bool(np.all(lost[bool(wanted)] <= self._room[rows] + 1e-9 * np.abs(slopes)))
        self._room[rows] -= lost[value]
        return value
