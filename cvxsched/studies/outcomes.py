"""What the optimum of a plain problem and each baseline make of one draw."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp

from cvxsched.errors import InputError
from cvxsched.plain.nonconvex import GlobalOptimum
from cvxsched.plain.optimum import Optimum
from cvxsched.plain.templates import Templates
from cvxsched.settings import SETTINGS
from cvxsched.studies.digests import digest
from cvxsched.studies.tasks import Part, Task
from cvxsched.verification.draws import Case, Subject, arguments, completed
from cvxsched.verification.judge import INFEASIBLE, RAISED, screened, shaped

OPTIMUM = "optimum"


@dataclass(frozen=True)
class ProblemOptions:
    policies: list[str]  # the optimum, and then the baselines
    runs: int  # draws
    seed: int
    nonconvex: bool


class Outcome(NamedTuple):
    """The objective is NaN unless there is a proven answer, and the outage where not even that is known."""

    objective: float
    outage: float
    unproven: int = 0
    note: str = ""


def outcomes(
    task: Task, subject: Subject, baselines: Mapping[str, Callable[..., Any]], options: ProblemOptions
) -> Part:
    """For each policy of the task, its outcome on each draw."""
    subject.templates = Templates(at_once=True)  # or a result would depend on where its batch began
    names = [options.policies[policy] for policy in task.together]
    before = {name: digest(baselines.get(name)) for name in names}
    found: dict[str, list[Outcome]] = {name: [] for name in names}
    for number in task.runs:
        draw = _Draw(subject, subject.case(options.seed, number), number)
        for name in sorted(names, key=lambda name: name == OPTIMUM):  # last, since solving changes the search
            found[name].append(
                draw.of_baseline(name, baselines[name]) if name in baselines else draw.optimal()
            )
    return {
        name: {"outcomes": found[name], "remembers": digest(baselines.get(name)) != before[name]}
        for name in names
    }


class _Draw:
    def __init__(self, subject: Subject, case: Case, number: int) -> None:
        self._subject, self._case, self._number = subject, case, number
        self._problem, self._variables = subject.problem(case)
        self._best = subject.optimum(self._problem, case)

    def optimal(self) -> Outcome:
        return _solved(self._best)

    def of_baseline(self, name: str, baseline: Callable[..., Any]) -> Outcome:
        with self._blaming(name):
            answer = baseline(**arguments(self._case))
            if answer is None:
                return Outcome(math.nan, 1)
            if isinstance(answer, cp.Problem):
                if type(answer.objective) is not type(self._problem.objective):
                    raise InputError("its problem and the model must both minimise, or both maximise.")
                return _solved(self._subject.optimum(answer, self._case))
            if not isinstance(answer, Mapping):
                raise InputError(
                    "return a dictionary from variables' names to values, a cp.Problem, or None."
                )
            if answer.keys() < self._variables.keys():
                return self._rest_optimised(name, answer)
            return self._judged(name, answer)

    def _judged(self, name: str, answer: Mapping[str, Any]) -> Outcome:
        """By the model's own formulas, with the tolerance of `verify_problem`."""
        best = self._best
        verdict, _ = screened(best, answer, lambda given: completed(best, given))
        if verdict.outcome == RAISED:
            raise InputError(verdict.detail)
        if verdict.outcome == INFEASIBLE:
            broken = re.match(r"it (breaks (['\"]).*\2)", verdict.detail)  # less the draw's own numbers
            fault = broken[1] if broken else "gives a value that is not finite"
            return Outcome(math.nan, 1, note=f"{name} {fault}, which counts as an outage.")
        objective = best.stated(best.model.objective(best.given | verdict.decisions))
        if not math.isfinite(objective):
            return Outcome(math.nan, 1, note=f"{name} has no finite objective, which counts as an outage.")
        return Outcome(objective, 0)

    def _rest_optimised(self, name: str, answer: Mapping[str, Any]) -> Outcome:
        fixed = []
        for key, value in answer.items():
            variable = self._variables[key]
            fixed.append(variable == shaped(key, value, variable.shape, variable.is_real()))
        problem = cp.Problem(self._problem.objective, self._problem.constraints + fixed)
        outcome = _solved(self._subject.optimum(problem, self._case))
        free = ", ".join(key for key in self._variables if key not in answer)
        return outcome._replace(note=f"{name} leaves out {free}, which was chosen optimally.")

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"In the baseline {name!r}, at draw {self._number}: {kind}{error}") from error


def _solved(best: Optimum) -> Outcome:
    tolerance = SETTINGS.nonconvex_gap if isinstance(best, GlobalOptimum) else SETTINGS.slot_gap
    best.solve(tolerance)
    if best.hopeless:
        return Outcome(math.nan, 1)
    if best.proven(tolerance) or best.near_zero(tolerance):
        return Outcome(best.stated(best.value), 0)
    return Outcome(math.nan, 0 if best.decisions else math.nan, unproven=1)
