"""The error for constraints that cannot hold together."""

from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic import atoms
from cvxsched.conic.conflict import conflict, narrowed
from cvxsched.conic.form import Conic
from cvxsched.errors import InfeasibleError
from cvxsched.modeling.advice import shown
from cvxsched.modeling.optimum import Optimum
from cvxsched.modeling.plain import PlainModel, named_constraints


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


def plain_infeasibility(problem: cp.Problem) -> InfeasibleError:
    """Name constraints that conflict, and none that the conflict is proven to do without."""
    named = named_constraints(problem)

    def infeasible(kept: Mapping[str, Array]) -> bool:
        stated = [_entries(named[name], entries) for name, entries in kept.items() if len(entries)]
        if not any(constraint.variables() for constraint in stated):
            return not all(constraint.value(0.0) for constraint in stated)
        optimum = Optimum(PlainModel(cp.Problem(cp.Minimize(0), stated)), {})
        optimum.solve(1e-6, ["clarabel"])
        return optimum.answer.infeasible

    whole = {name: np.arange(c.size if atoms.is_comparison(c) else 1) for name, c in named.items()}
    found = {name: entries for name, entries in narrowed(whole, infeasible).items() if len(entries)}
    if not infeasible(found):
        return InfeasibleError(
            "The problem is infeasible: its objective is infinite or undefined wherever the constraints "
            "hold, as is the logarithm of a variable that they hold at 0."
        )
    places = []
    for name, entries in found.items():
        index = ", ".join(map(str, np.unravel_index(entries[0], named[name].shape)))
        place = f", entry {index}" if len(entries) == 1 < len(whole[name]) else ""
        places.append(f"{name} ({shown(named[name])}{place})")
    return InfeasibleError(
        f"The problem is infeasible: {' and '.join(places)} cannot hold{' together' * (len(places) > 1)}, "
        "for variables of the declared kinds. Loosen one of them.",
        tuple(found),
    )


def _entries(constraint: Any, entries: Array) -> Any:
    if not atoms.is_comparison(constraint) or len(entries) == constraint.size:
        return constraint
    excess = cp.vec(constraint.expr, order="C")[entries]
    return excess == 0 if atoms.is_equality(constraint) else excess <= 0
