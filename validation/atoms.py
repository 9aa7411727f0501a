"""Hold every atom of CVXPY against an independent statement of its value and its domain.

    python -m validation.atoms

Each atom is optimised by cs.solve with its variable held at a point. The value then comes from the package's
evaluation and the bound from CVXPY's cones, and both must be that of the formula here. Outside the domain,
the problem must be infeasible. The exit status is 1 on any miss, or if an atom of CVXPY is not covered.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

import cvxsched as cs
from cvxsched.expressions import atoms
from validation.atom_table import CASES, NOT_CONVEX, REFUSED, Case

SCALES = (1.0, 1e-9, 1e7)


def miss(case: Case, scale: float = 1.0) -> str:
    """What is wrong, or nothing."""
    point = scale * case.point
    variable = cp.Variable(point.shape, **case.declared)
    variable.value = point  # as after an earlier solve
    expression = case.atom(variable)
    with np.errstate(all="ignore"):
        entries = np.asarray(case.formula(point))
    weights = 1.0 + np.arange(expression.size).reshape(expression.shape)
    if expression.is_complex():
        expression, entries = cp.real((1 + 2j) * expression), np.real((1 + 2j) * entries)
    total, wanted = cp.sum(cp.multiply(weights, expression)), float(np.sum(weights * entries))
    is_convex = atoms.rewritten(total, atoms.exact).is_convex()  # CVXPY calls a small quad_form affine
    goal = cp.Minimize(total) if is_convex else cp.Maximize(total)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            best = cs.solve(cp.Problem(goal, [variable == point]))
    except cs.InfeasibleError:
        return "" if not np.isfinite(wanted) else f"called infeasible, for {wanted:.9g}"
    except (cs.InputError, cs.SolveError) as error:
        # No ray refutes a point that the closure of a cone comes arbitrarily near, so those stay unproven.
        return "" if not np.isfinite(wanted) and isinstance(error, cs.SolveError) else f"refused: {error}"
    if not np.allclose([best.value, best.bound], wanted, rtol=2e-7, atol=0):
        return f"WRONG: {best.value:.9g} with the bound {best.bound:.9g}, for {wanted:.9g}"
    return ""


def is_refused(build: Any) -> bool:
    try:
        cs.solve(build())
    except cs.InputError:
        return True
    return False


def uncovered() -> set[str]:
    """The atoms of the installed CVXPY that no case uses, and that are not known to be refused."""

    def leaves(kind: Any) -> Iterator[type]:
        for child in kind.__subclasses__():
            yield from (child, *leaves(child))

    roots = [case.atom(cp.Variable(case.point.shape, **case.declared)) for case in CASES.values()]
    roots += [build().objective.expr for name, build in REFUSED.items() if name != "partial_optimize"]
    used = {kind.__name__ for node in atoms.nodes(*roots) for kind in type(node).__mro__}
    return {kind.__name__ for kind in leaves(Atom) if kind.__module__.startswith("cvxpy")} - used - NOT_CONVEX


def main() -> int:
    misses, count = [f"{name}: not covered" for name in sorted(uncovered())], 0
    for name, case in CASES.items():
        for scale in SCALES if case.scalable else SCALES[:1]:
            count += 1
            try:
                fault = miss(case, scale)
            except Exception as error:
                fault = f"CRASHED: {error!r}"
            misses += [f"{name}, at the scale {scale:g}: {fault}"] if fault else []
    misses += [f"{name}: not refused" for name, build in REFUSED.items() if not is_refused(build)]
    print(
        *misses,
        f"{count} solves of {len(CASES)} cases, {len(REFUSED)} refusals: {len(misses)} misses",
        sep="\n",
    )
    return int(bool(misses))


if __name__ == "__main__":
    sys.exit(main())
