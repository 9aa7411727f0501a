"""Why a problem is infeasible: a small set of its rows that cannot hold together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.certificate import row_sizes
from cvxsched.conic.form import Conic
from cvxsched.conic.proving import SMALL, solve_until_proven
from cvxsched.conic.search import Search


def conflict(
    conic: Conic, named: Mapping[str, Sequence[Array]], ray: Array | None
) -> dict[str, tuple[int, ...]]:
    """The names in a conflict, each with the index of its first entry there.

    `named` gives the rows of each name's constraints, and `ray` is the dual that proved infeasibility.
    Other rows always hold.
    """
    flat = {name: np.concatenate([rows.ravel() for rows in group]) for name, group in named.items() if group}
    if not flat:
        return {}
    everything = _joined(flat)

    def keeping(kept: Mapping[str, Array]) -> Conic:
        return without_rows(conic, np.setdiff1d(everything, _joined(kept)))

    if Search(conic).answer.infeasible:
        culprits = _joined(narrowed(flat, lambda kept: Search(keeping(kept)).answer.infeasible))
    elif len(conic.cost) <= SMALL or ray is None:
        culprits = _joined(narrowed(flat, lambda kept: _proven_empty(keeping(kept))))
    else:
        weight = np.abs(ray) * row_sizes(conic.rows, Search(conic).reach)
        culprits = everything[weight[everything] > 1e-5 * weight[everything].max()]
    found = {}
    for name, group in named.items():
        for rows in group:
            if name not in found and len(hits := np.argwhere(np.isin(rows, culprits))):
                found[name] = tuple(int(i) for i in hits[0])
    return found


def without_rows(conic: Conic, rows: Array) -> Conic:
    kept = np.ones(len(conic.shift))
    kept[rows] = 0.0
    return replace(conic, data=conic.data * np.repeat(kept, np.diff(conic.indptr)), shift=conic.shift * kept)


def _proven_empty(conic: Conic) -> bool:
    return solve_until_proven(Search(conic), lambda answer: answer.feasible, 1e-8, ["clarabel"]).infeasible


def _joined(rows: Mapping[str, Array]) -> Array:
    return np.concatenate(list(rows.values()))


def narrowed(
    flat: Mapping[str, Array], infeasible: Callable[[Mapping[str, Array]], bool]
) -> dict[str, Array]:
    """Drop every name that the conflict can do without, then halve each name's rows while it lasts."""
    kept = dict(flat)

    def survives(name: str, rows: Array) -> bool:
        if infeasible(kept | {name: rows}):
            kept[name] = rows
        return kept[name] is rows

    for name in flat:
        survives(name, flat[name][:0])
    for name in reversed(list(flat)):
        while len(rows := kept[name]) > 1:
            if not (survives(name, rows[: len(rows) // 2]) or survives(name, rows[len(rows) // 2 :])):
                break
    return kept
