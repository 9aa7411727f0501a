"""Many cases of one slot problem. Each has its own conic solve, and NumPy checks them all at once."""

from collections.abc import Sequence
from itertools import count

import numpy as np

from cvxsched.arrays import Array, Values, row_most
from cvxsched.declaration.trace import slots_of
from cvxsched.model.system import System
from cvxsched.online.grouping import Group
from cvxsched.online.incumbent import SlotIncumbent
from cvxsched.online.slot_model import SlotModel, given_to_model, slot_model
from cvxsched.settings import SETTINGS


def batch_model(system: System, group: Group, relaxed: bool, rows: int) -> SlotModel | None:
    """The problem with a row for each case, or None if its own formulas hold only for a single slot."""
    if rows == 1:
        return slot_model(system, group, relaxed)
    lawful = system.cached(("batches", group), lambda: _takes_batches(system, group))
    return slot_model(system, group, relaxed, rows=rows) if lawful else None


def _takes_batches(system: System, group: Group) -> bool:
    if not any(p.objective or p.constraints for p in map(system.problem, group.problems)):
        return True
    try:
        return SlotModel.keeps_slots_apart(system, group)
    except Exception:  # whatever a formula that was written for one slot raises on several
        return False


def solve_together(
    system: System,
    group: Group,
    relaxed: bool,
    cases: Sequence[Values],
    rows: Array,
    bests: list[SlotIncumbent],
) -> None:
    """Make the first attempt at each of the `rows`. An answer does not depend on the other rows."""
    solved = []
    for k, best in enumerate(bests):
        guess = best.first_guess()
        if guess is not None:
            solved.append((k, guess))
    # Few sizes are used, so that few models are built.
    size = min(next(8**power for power in count() if 8**power >= len(solved)), slots_of(cases[0]))
    if not solved or (model := batch_model(system, group, relaxed, size)) is None:
        return
    padded = solved + solved[:1] * (size - len(solved))
    values, x = (
        given_to_model(cases, rows[[k for k, _ in padded]]),
        np.array([guess.x for _, guess in padded]),
    )
    for name, columns in bests[0].model.columns.items():
        values[name] = model.feasibility.decisions[name].nearest(x.take(columns[0], axis=1))
    with np.errstate(all="ignore"):
        model.feasibility.cut(values)
    residuals, objectives = model.feasibility.worst_of_rows(values), model.objectives(values)
    for row, (k, guess) in enumerate(solved):
        if residuals[row] <= SETTINGS.residual:
            decisions = {name: values[name][row : row + 1] for name in model.variables}
            bests[k].keep(decisions, float(objectives[row]), 0.0, guess)


def within_amendments(
    system: System, group: Group, relaxed: bool, cases: Sequence[Values], decisions: Values
) -> Array:
    """The cases in which these decisions keep every added constraint, without even a rounding error."""
    size = slots_of(cases[0])
    model, added = batch_model(system, group, relaxed, size), set(group.amendments)
    if model is None or not model.variables.keys() <= decisions.keys():
        return np.zeros(size, dtype=bool)
    values, holds = given_to_model(cases, slice(None)) | dict(decisions), np.ones(size, dtype=bool)
    with np.errstate(all="ignore"):
        for limit in model.feasibility.limits:
            if limit.name in added or limit.name.removesuffix(" domain") in added:
                holds &= row_most(limit.residual(values)) == 0
    return holds
