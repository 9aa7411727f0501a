"""The verdict on a decision. Feasibility and objective are recomputed in NumPy; the optimum is proven."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.search import Answer, Budget
from cvxsched.conic.strategy import SOLVERS
from cvxsched.model.system import System
from cvxsched.online.grouping import Group, groups
from cvxsched.online.incumbent import SlotIncumbent
from cvxsched.online.slot_model import given_to_model, slot_model
from cvxsched.settings import SETTINGS
from cvxsched.solving.feasibility import UNLIMITED
from cvxsched.solving.incumbent import Incumbent
from cvxsched.solving.lifting import NotConcave
from cvxsched.solving.limit import Point

AGREES, INFEASIBLE, SUBOPTIMAL, RAISED, INCONCLUSIVE = (
    "agrees",
    "infeasible",
    "suboptimal",
    "raised an error",
    "inconclusive",
)
CERTIFICATE = "certificate"
OWN_ANSWER = object()  # in place of a candidate's decisions: judge CVXPY's own
NO_SOLUTION = object()  # in place of a candidate's decisions: it holds the case to be infeasible

Completion = Callable[[Mapping[str, Any]], dict[str, Array]]  # from what a candidate returns to decisions


@dataclass
class Verdict:
    outcome: str
    gap: float = np.nan  # the proven optimum less the candidate's objective, as a share
    violation: float = np.nan  # the worst, as a share of the constraint's size
    solver: str = "numpy"  # what settled it
    detail: str = ""
    decisions: dict[str, Array] = field(default_factory=dict)
    better: dict[str, Array] = field(default_factory=dict)


def group_of(system: System, problem: str) -> Group:
    return next(group for group in groups(system, (problem,)) if problem in group.problems)


class Judge:
    """Of one slot problem of a system."""

    def __init__(self, system: System, problem: str) -> None:
        self._system = system
        self.model = slot_model(system, group_of(system, problem))

    def verdicts(
        self, case: Values, candidates: Sequence[Any], solvers: Sequence[str] = SOLVERS
    ) -> list[Verdict]:
        """One verdict for each candidate's decisions, or exception, on a case of one row."""
        given = given_to_model([case], slice(1))
        try:
            best = SlotIncumbent(self.model, given, solvers)
        except NotConcave as error:
            return [Verdict(INCONCLUSIVE, detail=str(error)) for _ in candidates]
        if any(candidate is OWN_ANSWER for candidate in candidates):
            best.solve(SETTINGS.slot_gap / 100)
            fault = "the problem is infeasible" if best.answer.infeasible else "no solver answered"
            own = best.decisions or (best.hopeless and best.resting_decisions()) or RuntimeError(fault)
            candidates = [own if candidate is OWN_ANSWER else candidate for candidate in candidates]
        return verdicts(best, candidates, lambda candidate: self._completed(given, candidate))

    def _completed(self, given: Point, candidate: Mapping[str, Any]) -> dict[str, Array]:
        """Decisions that fill themselves may be left out."""
        wanted, values, to_fill = self.model.variables, dict(given), set()
        for name in candidate.keys() - self._system.decisions.keys():
            raise KeyError(f"{name} is no decision; return {', '.join(wanted)}")
        for name, variable in wanted.items():
            if name in candidate:
                values[name] = shaped(name, candidate[name], variable.shape[1:])[None]
            elif self._system.decisions[name].fill:
                values[name] = np.full(variable.shape, UNLIMITED)
                to_fill.add(name)
            else:
                raise KeyError(f"the decision {name} is missing")
        self.model.feasibility.cut(values, only=to_fill)
        return {name: values[name] for name in wanted}


def judge_of(system: System, problem: str) -> Judge:
    return system.cached(("judge", problem), lambda: Judge(system, problem))


def shaped(name: str, value: Any, shape: tuple[int, ...], real: bool = True) -> Array:
    """A candidate's value in the shape of its variable. A row or a column may stand for a vector."""
    if (real and np.iscomplexobj(value)) or np.squeeze(value).shape != tuple(n for n in shape if n != 1):
        raise ValueError(f"{name} must be {'real, with' if real else 'of'} shape {shape}")
    return np.asarray(value, dtype=float if real else complex).reshape(shape)


def verdicts(
    best: Incumbent, candidates: Sequence[Any], completed: Completion, tolerance: float | None = None
) -> list[Verdict]:
    """Hold each candidate against the problem of `best`, which is solved no further than that needs."""
    tolerance = tolerance or SETTINGS.slot_gap
    claims = any(candidate is NO_SOLUTION for candidate in candidates)
    if (claims or not best.stepwise) and not best.decisions and not best.answer.tried:
        best.solve(tolerance / 100 if not best.stepwise else tolerance)
    with np.errstate(all="ignore"):
        results = [screened(best, candidate, completed) for candidate in candidates]
    to_weigh = [
        (verdict, best.model.objective(best.given | verdict.decisions), breach)
        for verdict, breach in results
        if verdict.outcome == INCONCLUSIVE and verdict.decisions
    ]

    def settled(answer: Answer) -> bool:
        best.take(answer)
        for verdict, value, breach in to_weigh:
            _weigh(verdict, value, best, breach, tolerance)
            best.suggest(verdict.decisions, value)
        return all(verdict.outcome != INCONCLUSIVE for verdict, *_ in to_weigh)

    def reached(answer: Answer) -> bool:
        return settled(answer) and all(verdict.solver != CERTIFICATE for verdict, *_ in to_weigh)

    if to_weigh and best.stepwise:
        best.search.run(settled)
        # A certificate settles it, but a few more attempts may let a solver reach the same value.
        settled(best.search.run(reached, Budget(attempts=3)))
    elif to_weigh and not settled(best.answer):
        best.solve(tolerance / 100, thorough=True)
        settled(best.answer)
    return [verdict for verdict, _ in results]


def screened(best: Incumbent, candidate: Any, completed: Completion) -> tuple[Verdict, Verdict | None]:
    """The verdict that needs no more solving, or an inconclusive one for a feasible decision.

    A decision that is feasible only without its noise comes with the verdict for if that noise matters.
    """
    if candidate is NO_SOLUTION:
        if best.decisions:
            detail = f"it gives no decision, and a feasible one reaches {best.stated(best.value):.9g}"
            return Verdict(SUBOPTIMAL, 1.0, solver=best.solver, detail=detail, better=best.decisions), None
        if best.hopeless:
            return Verdict(AGREES, 0.0, solver=CERTIFICATE), None
        return Verdict(INCONCLUSIVE, detail="it gives no decision, and none was found or ruled out"), None
    try:
        if isinstance(candidate, Exception):
            raise candidate
        decisions = completed(candidate)
    except Exception as error:
        return Verdict(RAISED, detail=f"{type(error).__name__}: {error}"), None
    for name, value in decisions.items():
        if not np.isfinite(value).all():
            return Verdict(
                INFEASIBLE, violation=np.inf, detail=f"{name} is not finite", decisions=decisions
            ), None
    worst, detail = best.model.feasibility.worst(best.given | decisions)
    breach = None
    if worst > SETTINGS.residual:
        breach = Verdict(INFEASIBLE, violation=worst, detail=detail, decisions=decisions)
        if not (decisions := best.without_noise(decisions)):
            return breach, None
        worst = best.model.feasibility.worst(best.given | decisions)[0]
    return Verdict(INCONCLUSIVE, violation=worst, detail="no solver settled it", decisions=decisions), breach


def _weigh(verdict: Verdict, value: float, best: Incumbent, breach: Verdict | None, tolerance: float) -> None:
    """Hold a feasible decision, whose objective is `value`, against the bound and the best rival."""
    if best.hopeless:
        if value == -np.inf:  # as it is for every feasible decision, so none is better
            verdict.outcome, verdict.solver, verdict.gap, verdict.detail = AGREES, CERTIFICATE, 0.0, ""
        else:
            verdict.detail = (
                "it is feasible within the tolerance, but no exactly feasible decision has a value"
            )
        return
    own, bound, other = map(best.stated, (value, best.bound, best.value))
    rival, size = best.value - best.violation_cost, best.size(value) if value > -np.inf else 0.0
    if value > -np.inf and abs(best.bound - value) <= tolerance * size:
        reached = abs(best.value - value) <= tolerance * size
        verdict.outcome, verdict.solver, verdict.detail = AGREES, best.solver if reached else CERTIFICATE, ""
        verdict.gap = abs(best.bound - value) / size
    elif value > best.bound and verdict.violation > 1e-12:  # else the bound is lost in rounding
        verdict.outcome, verdict.solver, verdict.gap = INFEASIBLE, best.solver, (best.bound - value) / size
        verdict.detail = f"its objective {own:.9g} is beyond the proven optimum {bound:.9g}"
    elif best.decisions and not min(rival, best.bound) - value <= tolerance * size:
        verdict.outcome, verdict.solver, verdict.better = SUBOPTIMAL, best.solver, best.decisions
        verdict.gap = (best.value - value) / max(size, abs(best.value)) if value > -np.inf else 1.0
        verdict.detail = f"its objective is {own:.9g}, and a feasible decision reaches {other:.9g}"
        if breach is not None and value > -np.inf:
            vars(verdict).update(vars(breach))
