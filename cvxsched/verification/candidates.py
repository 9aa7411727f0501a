"""The solvers under test, each as a function from cases to one answer or exception a case."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsched.declaration.parts import ClosedForm
from cvxsched.declaration.slot import Slot
from cvxsched.model.system import System
from cvxsched.verification.cases import Cases
from cvxsched.verification.judge import OWN_ANSWER, group_of


@dataclass(frozen=True)
class Candidate:
    """A candidate that is not `exact` need only be feasible, and its distance is reported as a gap."""

    name: str
    answers: Callable[[Any], list[Any]]  # of `Cases`, or of a plain problem's `Draws`
    exact: bool = True
    reusable: bool = True  # it can answer cases that it has not seen, as shrinking needs


def built_in(system: System, problem: str, as_printed: bool) -> list[Candidate]:
    declared = system.problem(problem)

    def named(table: str, exact: bool = True) -> list[Candidate]:
        return [
            Candidate(name, _batched(lambda s, name=name: getattr(s.problem(problem), table)[name]), exact)  # type: ignore[misc]
            for name in getattr(declared, table)
        ]

    amended = group_of(system, problem).amendments
    if as_printed:
        return [] if amended else named("printed")
    if amended or declared.closed_form is None:
        first = Candidate("cvxpy", lambda cases: [OWN_ANSWER] * len(cases))
    else:
        first = Candidate("closed form", _batched(lambda s: s.problem(problem).closed_form))
    return [first] if amended else [first, *named("variants"), *named("heuristics", exact=False)]


def _batched(solver_of: Callable[[System], ClosedForm | None]) -> Callable[[Cases], list[Any]]:
    def answers(cases: Cases) -> list[Any]:
        solver = solver_of(cases.system)
        assert solver is not None
        try:
            with np.errstate(all="ignore"):
                decided = solver({name: value.copy() for name, value in cases.values.items()})
        except Exception as error:
            return [error] if len(cases) == 1 else [answers(cases.one(row))[0] for row in range(len(cases))]
        known = cases.system.decisions
        return [
            {name: value[row] for name, value in decided.items() if name in known}
            for row in range(len(cases))
        ]

    return answers


def plain_parameters(system: System) -> dict[str, Any]:
    """A system's parameters as numbers, with one entry a device where they may differ."""
    values: dict[str, Any] = {"V": system.V}
    parameters = system.parameters
    for name, value in parameters or ():
        assert parameters is not None
        if value is not None:
            values[name] = parameters.each(name) if parameters.facts(name)["per_device"] else value
    return values | (parameters.derived() if parameters else {})


def users(function: Callable[[Any], Mapping[str, Any]]) -> Candidate:
    """A function of one case, which also has the parameters as attributes."""

    def answer(cases: Cases, row: int) -> Any:
        case = plain_parameters(cases.system) | {
            name: value[row].copy() for name, value in cases.values.items()
        }
        try:
            decided = function(Slot(case))
        except Exception as error:
            return error
        return decided if isinstance(decided, Mapping) else TypeError("return a dictionary of decisions")

    name = getattr(function, "__name__", "solver")
    return Candidate(name, lambda cases: [answer(cases, row) for row in range(len(cases))])
