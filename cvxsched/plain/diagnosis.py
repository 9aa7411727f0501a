"""The error for constraints of a plain problem that cannot hold together."""

import time
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.strategy import SOLVERS
from cvxsched.errors import InfeasibleError
from cvxsched.expressions import atoms
from cvxsched.expressions.advice import shown
from cvxsched.plain.forms import optimum_for
from cvxsched.plain.model import named_constraints
from cvxsched.plain.nonconvex import global_optimum
from cvxsched.settings import SETTINGS
from cvxsched.solving.conflict import narrowed


def has_no_point(problem: cp.Problem, deadline: float, nonconvex: bool = False) -> bool:
    """Whether its constraints are proven to conflict. An objective that falls without end can hide that."""
    constraints = problem.constraints
    if time.monotonic() >= deadline:
        return False
    if not any(constraint.variables() for constraint in constraints):
        return not all(constraint.value(0.0) for constraint in constraints)
    solvers = SOLVERS if atoms.has_matrices(problem) else ["clarabel"]
    find = global_optimum if nonconvex else optimum_for
    optimum = find(cp.Problem(cp.Minimize(0), constraints), solvers, deadline)
    optimum.solve(SETTINGS.slot_gap)
    return optimum.answer.infeasible


def plain_infeasibility(
    problem: cp.Problem, nonconvex: bool = False, deadline: float = np.inf
) -> InfeasibleError:
    """Name constraints that conflict, and none that the conflict is proven to do without."""
    named = named_constraints(problem)

    def infeasible(kept: Mapping[str, Array]) -> bool:
        stated = [_entries(named[name], entries) for name, entries in kept.items() if len(entries)]
        return has_no_point(cp.Problem(cp.Minimize(0), stated), deadline, nonconvex)

    whole = {name: np.arange(c.size if atoms.is_comparison(c) else 1) for name, c in named.items()}
    found = {name: entries for name, entries in narrowed(whole, infeasible).items() if len(entries)}
    if not infeasible(found):
        if time.monotonic() >= deadline:
            return InfeasibleError(
                "The problem is infeasible. The time ran out before the conflict was named."
            )
        return InfeasibleError(
            "The problem is infeasible: its objective is infinite or undefined wherever the constraints "
            "hold, as is the logarithm of a variable that they hold at 0."
        )
    places = []
    for name, entries in found.items():
        place = ""
        if len(entries) == 1 < len(whole[name]):
            place = f", entry {', '.join(map(str, np.unravel_index(entries[0], named[name].shape)))}"
        places.append(f"{name} ({shown(named[name])}{place})")
    return InfeasibleError(
        f"The problem is infeasible: {' and '.join(places)} cannot hold{' together' * (len(places) > 1)}, "
        "for variables of the declared kinds. Loosen one of them.",
        tuple(found),
    )


def _entries(constraint: Any, entries: Array) -> Any:
    if not atoms.is_comparison(constraint) or len(entries) == constraint.size:
        return constraint
    left, right = (
        cp.vec(cp.broadcast_to(side, constraint.shape), order="C")[entries] for side in constraint.args
    )
    return left == right if atoms.is_equality(constraint) else left <= right
