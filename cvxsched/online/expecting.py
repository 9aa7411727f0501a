"""The slot problems of a system with inputs that are revealed only after the decisions."""

from cvxsched.arrays import Array, Values
from cvxsched.declaration.declared import previous_name
from cvxsched.model.outcomes import by_outcome, expected, outcomes_of
from cvxsched.model.system import System
from cvxsched.online.grouping import Group
from cvxsched.online.slot_solver import SlotSolver


def with_outcomes(system: System, seen: Values) -> Values:
    """What a scheduler sees, as a case of the expected system."""
    if not system.late_inputs or outcomes_of(system).values is not None:
        return seen
    after = outcomes_of(system).after
    return {
        **seen,
        **{by_outcome(name): after(name, seen[previous_name(name)]) for name in system.late_inputs},
    }


class _Expecting(SlotSolver):
    """It maximises the expectation, and leaves the decisions that settle after the outcome to fill."""

    def __init__(self, system: System, method: str) -> None:
        super().__init__(expected(system), method)
        self._declared = system

    def by_cvxpy(self, group: Group, cases: list[Values]) -> dict[str, Array]:
        found = super().by_cvxpy(group, [with_outcomes(self._declared, case) for case in cases])
        return {name: value for name, value in found.items() if name in self._declared.decisions}


def online_solver(system: System, method: str) -> SlotSolver:
    return _Expecting(system, method) if system.late_inputs else SlotSolver(system, method)
