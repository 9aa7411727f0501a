"""`complete`: a policy fixes some decisions, and the slot problem chooses the rest."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import InfeasibleError, InputError, unknown_name
from cvxsched.model.system import System
from cvxsched.online.boundary import Situation, checked_decision, situation_of
from cvxsched.online.expecting import with_outcomes
from cvxsched.online.grouping import Group, whole_group
from cvxsched.online.slot_model import given_to_model, slot_model, with_ages
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.settings import SETTINGS
from cvxsched.solving.feasibility import Feasibility


class Completion(dict[str, Array]):
    """Every decision of a slot, by name. `objective` is their utility less their priced drift."""

    objective: float


def complete(slot: Any, /, **fixed: Any) -> Completion:
    """All decisions of a slot: these as given, and the rest by the drift-plus-penalty slot problem.

    Call it in a policy, with the slot that the policy was given. The result is a dictionary that the policy
    can return. Its attribute `objective` is the utility less the priced drift on the queues, by which
    several candidates for one slot can be compared. Values that the slot does not allow give way to the
    nearest that it does, and the run says so in a note.
    """
    situation = situation_of(slot, "cs.complete()")
    system, solver = situation.system, situation.solver
    for name in fixed:
        refuse_unfixable(system, name)
    wanted = {name: checked_decision(name, value, system.shapes[name])[None] for name, value in fixed.items()}
    decisions = _nearest_best(situation, wanted)
    for name, value in wanted.items():
        if not np.allclose(decisions[name], value, rtol=SETTINGS.residual, atol=0.0):
            note = f"Some slots did not allow the {name} given to cs.complete(), which used the nearest."
            if note not in solver.notes:
                solver.notes.append(note)
    result = Completion({name: decisions[name][0] for name in system.decisions if name in decisions})
    values = given_to_model([_case(situation)], slice(None)) | decisions
    result.objective = slot_model(solver.system, _whole(solver.system)).objective(values)
    return result


def settling(system: System) -> list[str]:
    """The decisions that settle only once a late input is revealed."""
    return [name for name, decision in system.decisions.items() if decision.fill and system.late_inputs]


def refuse_unfixable(system: System, name: str) -> None:
    if name not in system.decisions:
        raise unknown_name("decision", name, system.decisions)
    if name in settling(system):
        late = ", ".join(system.late_inputs)
        raise InputError(f"{name} settles after {late} is revealed, so it cannot be decided before.")


def completed(situation: Situation, wanted: Values) -> dict[str, Array]:
    """Decisions that the slot allows, with those that are `wanted` as near as can be. All have one row."""
    found = _nearest_best(situation, wanted)
    return {name: found[name] for name in situation.system.decisions if name in found}


def _nearest_best(situation: Situation, wanted: Values) -> dict[str, Array]:
    """In the solver's system, which has a settling decision once for each outcome."""
    solver, system, case = situation.solver, situation.solver.system, _case(situation)
    group = replace(_whole(system), fixed=tuple(name for name in system.decisions if name in wanted))
    values = given_to_model([case], slice(None)) | dict(wanted)
    if not wanted:
        return _solved(solver, group, case)
    if _own_limits(system, group.fixed).mend(values) <= SETTINGS.residual:
        with suppress(InfeasibleError):
            return _with_the_rest(solver, group, case, values)
    aims = {name: values[name] for name in wanted}
    sizes = {f"{name} size": np.full(aim.shape, _size(system, name, aim)) for name, aim in aims.items()}
    nearest = _solved(solver, replace(group, nearest=True), case | aims | sizes)
    try:
        return _with_the_rest(solver, group, case, nearest)
    except InfeasibleError:  # by a rounding error, since those values lie on the edge of what is allowed
        solver.answers["unproven"] += 1
        return nearest


def _with_the_rest(solver: SlotSolver, group: Group, case: Values, values: Values) -> dict[str, Array]:
    fixed = {name: values[name] for name in group.fixed}
    if len(fixed) == len(solver.system.decisions):
        return fixed
    return fixed | _solved(solver, group, {**case, **fixed})


def _solved(solver: SlotSolver, group: Group, case: Values) -> dict[str, Array]:
    if solver.method == "closed-form":
        raise InputError(
            "No closed form solves a slot with fixed decisions. Use the method 'auto' or 'cvxpy'."
        )
    return SlotSolver.by_cvxpy(solver, group, [case])  # an override would drop the decisions by outcome


def _whole(system: System) -> Group:
    return replace(whole_group(system), keeps_ages=True)


def _case(situation: Situation) -> dict[str, Array]:
    young = {name: value[:, situation.run : situation.run + 1] for name, value in situation.young.items()}
    seen = with_outcomes(situation.system, situation.own())
    return with_ages(situation.solver.priced_as_declared(seen), young)


def _own_limits(system: System, fixed: tuple[str, ...]) -> Feasibility:
    """The limits that read no other decision. The problem of the rest leaves them out."""

    def build() -> Feasibility:
        model = slot_model(system, _whole(system))
        others = {variable.id for name, variable in model.variables.items() if name not in fixed}
        stated = {
            name: [limit for limit in group if not others & {v.id for v in limit.variables()}]
            for name, group in model.constraints.items()
        }
        return Feasibility({name: system.decisions[name] for name in fixed}, stated, model.keys)

    return system.cached(("own limits", fixed), build)


def _size(system: System, name: str, aim: Array) -> float:
    """What a decision's distance from its aim is a share of, so that units play no part."""
    ends = np.abs(np.concatenate(system.decisions[name].bounds, axis=None))
    return float(np.abs(aim).max() or ends[np.isfinite(ends)].max(initial=0.0) or 1.0)
