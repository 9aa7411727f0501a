"""The error for constraints of a plain problem that cannot hold together."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InfeasibleError
from cvxsched.expressions import atoms
from cvxsched.expressions.advice import shown
from cvxsched.plain.model import PlainModel, named_constraints
from cvxsched.plain.nonconvex import global_optimum
from cvxsched.plain.optimum import Optimum
from cvxsched.settings import SETTINGS
from cvxsched.solving.conflict import narrowed


def plain_infeasibility(problem: cp.Problem, nonconvex: bool = False) -> InfeasibleError:
    """Name constraints that conflict, and none that the conflict is proven to do without."""
    named = named_constraints(problem)

    def infeasible(kept: Mapping[str, Array]) -> bool:
        stated = [_entries(named[name], entries) for name, entries in kept.items() if len(entries)]
        if not any(constraint.variables() for constraint in stated):
            return not all(constraint.value(0.0) for constraint in stated)
        part = cp.Problem(cp.Minimize(0), stated)
        optimum = (
            global_optimum(part, ["clarabel"]) if nonconvex else Optimum(PlainModel(part), {}, ["clarabel"])
        )
        optimum.solve(SETTINGS.slot_gap)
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
