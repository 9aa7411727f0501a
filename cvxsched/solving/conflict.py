"""Why a problem is infeasible: a small set of its rows that cannot hold together."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Search
from cvxsched.conic.strategy import general, is_small
from cvxsched.errors import InfeasibleError


def infeasibility(
    problem: str,
    conic: Conic,
    rows: Mapping[str, Sequence[Array]],
    ray: Array | None,
    first_slot: int = 0,
    timeless: Sequence[str] = (),
    row_word: str = "slot",
) -> InfeasibleError:
    """`rows` holds each named constraint's rows, with a leading axis of slots unless it is `timeless`."""
    found = conflict(conic, {name: group for name, group in rows.items() if not name.endswith(" range")}, ray)
    places = []
    for name, index in found.items():
        words = [] if name in timeless else [f"{row_word} {first_slot + index[0]}"]
        words += [f"device {i}" for i in (index if name in timeless else index[1:])[:1]]
        places.append(repr(name) + (f" ({', '.join(words)})" if words else ""))
    cause = "cannot hold together" if len(places) > 1 else "cannot hold within the decisions' ranges"
    return InfeasibleError(
        f"{problem} is infeasible: {' and '.join(places) or 'its constraints'} {cause}. "
        "Slots and devices count from 0. Loosen one of them, or limit its cs.average() instead.",
        tuple(found),
    )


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
        return conic.without_rows(np.setdiff1d(everything, _joined(kept)))

    if Region(conic).empty:
        culprits = _joined(narrowed(flat, lambda kept: Region(keeping(kept)).empty))
    elif is_small(conic) or ray is None:
        culprits = _joined(narrowed(flat, lambda kept: _proven_empty(keeping(kept))))
    else:
        weight = np.abs(ray) * row_sizes(conic.rows, Region(conic).extent)
        culprits = everything[weight[everything] > 1e-5 * weight[everything].max()]
    found = {}
    for name, group in named.items():
        for rows in group:
            if name not in found and len(hits := np.argwhere(np.isin(rows, culprits))):
                found[name] = tuple(int(i) for i in hits[0])
    return found


def _proven_empty(conic: Conic) -> bool:
    return Search(Region(conic), general(["clarabel"])).run(lambda answer: answer.feasible).infeasible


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
