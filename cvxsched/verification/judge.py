"""The verdict on a decision. Feasibility and objective are recomputed in NumPy; the optimum is proven."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.proving import SOLVERS, solve_until_proven
from cvxsched.conic.search import Answer
from cvxsched.modeling.feasibility import TOLERANCE, UNLIMITED, Point
from cvxsched.modeling.lifting import NotConcave
from cvxsched.modeling.system import System
from cvxsched.online.grouping import Group, groups
from cvxsched.online.incumbent import Incumbent
from cvxsched.online.slot_model import given_to_model, slot_model

_NOISE = 1e-9  # of its reach: what a numerical solver leaves of a decision that should be zero
AGREES, INFEASIBLE, SUBOPTIMAL, RAISED, INCONCLUSIVE = (
    "agrees",
    "infeasible",
    "suboptimal",
    "raised an error",
    "inconclusive",
)
CERTIFICATE = "certificate"
OWN_ANSWER = object()  # in place of a candidate's decisions: judge CVXPY's own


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
    def __init__(self, system: System, problem: str) -> None:
        self._system = system
        self.model = slot_model(system, group_of(system, problem))

    def verdicts(
        self, case: Values, candidates: Sequence[Any], solvers: Sequence[str] = SOLVERS
    ) -> list[Verdict]:
        """One verdict for each candidate's decisions, or exception, on a case of one row."""
        given = given_to_model([case], 0)
        try:
            best = Incumbent(self.model, given)
        except NotConcave as error:
            return [Verdict(INCONCLUSIVE, detail=str(error)) for _ in candidates]
        if self.model.branches or any(candidate is OWN_ANSWER for candidate in candidates):
            best.solve(TOLERANCE / 100, solvers)
        with np.errstate(all="ignore"):
            screened = [self._screened(given, best, candidate) for candidate in candidates]
        to_weigh = [
            (verdict, self.model.objective(given | verdict.decisions), breach)
            for verdict, breach in screened
            if verdict.outcome == INCONCLUSIVE
        ]

        def settled(answer: Answer) -> bool:
            best.take(answer)
            for verdict, value, breach in to_weigh:
                _weigh(verdict, value, best, breach)
                best.suggest(verdict.decisions, value)
            if any(verdict.outcome == INCONCLUSIVE for verdict, *_ in to_weigh):
                return False
            # A certificate settles it, but a few more attempts may let a solver reach the same value.
            return len(answer.attempts) >= 4 or all(verdict.solver != CERTIFICATE for verdict, *_ in to_weigh)

        if to_weigh and self.model.branches:
            settled(best.answer)
            if any(verdict.outcome == INCONCLUSIVE for verdict, *_ in to_weigh):
                best.solve(TOLERANCE / 100, solvers, thorough=True)
                settled(best.answer)
        elif to_weigh and not (best.answer.attempts and settled(best.answer)):
            solve_until_proven(best.search, settled, 1e-9, solvers)
        return [verdict for verdict, _ in screened]

    def _screened(self, given: Point, best: Incumbent, candidate: Any) -> tuple[Verdict, Verdict | None]:
        """The verdict that needs no solver, or an inconclusive one for a feasible decision.

        A decision that is feasible only without its noise comes with the verdict for if that noise matters.
        """
        try:
            if candidate is OWN_ANSWER and not best.decisions:
                raise RuntimeError(
                    "the problem is infeasible" if best.answer.infeasible else "no solver answered"
                )
            if isinstance(candidate, Exception):
                raise candidate
            decisions = self._completed(given, best.decisions if candidate is OWN_ANSWER else candidate)
        except Exception as error:
            return Verdict(RAISED, detail=f"{type(error).__name__}: {error}"), None
        for name, value in decisions.items():
            if not np.isfinite(value).all():
                return Verdict(
                    INFEASIBLE, violation=np.inf, detail=f"{name} is not finite", decisions=decisions
                ), None
        worst, detail = self.model.feasibility.worst(given | decisions)
        breach = None
        if worst > TOLERANCE:
            breach = Verdict(INFEASIBLE, violation=worst, detail=detail, decisions=decisions)
            if not (decisions := self._without_noise(given, decisions, best)):
                return breach, None
            worst = self.model.feasibility.worst(given | decisions)[0]
        return Verdict(
            INCONCLUSIVE, violation=worst, detail="no solver settled it", decisions=decisions
        ), breach

    def _without_noise(self, given: Point, decisions: Point, best: Incumbent) -> dict[str, Array]:
        """The decisions with zero for the noise that breaks a limit. Empty if that leaves them infeasible."""
        search, feasibility = best.search, self.model.feasibility
        reach = self.model.decisions(search.reach * (search.low < search.high))
        noise = {name: _NOISE * np.maximum(most, _NOISE * most.max()) for name, most in reach.items()}
        values = given | decisions
        for _ in range(3):
            for name, limit, residual in feasibility.residuals(values):
                holds = 1.0 * (residual <= TOLERANCE)
                for key in () if holds.all() else limit.decisions if limit else [name.removesuffix(" range")]:
                    broken = (limit.least_over_readers(key, holds) if limit else holds) < 1
                    values[key] = np.where(broken & (np.abs(values[key]) <= noise[key]), 0.0, values[key])
            if feasibility.worst(values)[0] <= TOLERANCE:
                return {name: values[name] for name in decisions}
        return {}

    def _completed(self, given: Point, candidate: Mapping[str, Any]) -> dict[str, Array]:
        """Decisions that fill themselves may be left out."""
        wanted, values, to_fill = self.model.variables, dict(given), set()
        for name in candidate.keys() - self._system.decisions.keys():
            raise KeyError(f"{name} is no decision; return {', '.join(wanted)}")
        for name, variable in wanted.items():
            if name in candidate:
                if (
                    np.iscomplexobj(candidate[name])
                    or np.squeeze(candidate[name]).shape != np.empty(variable.shape).squeeze().shape
                ):
                    raise ValueError(f"{name} must be real, with shape {variable.shape[1:]}")
                values[name] = np.asarray(candidate[name], dtype=float).reshape(variable.shape)
            elif self._system.decisions[name].fill:
                values[name] = np.full(variable.shape, UNLIMITED)
                to_fill.add(name)
            else:
                raise KeyError(f"the decision {name} is missing")
        self.model.feasibility.cut(values, only=to_fill)
        return {name: values[name] for name in wanted}


def _weigh(verdict: Verdict, value: float, best: Incumbent, breach: Verdict | None) -> None:
    """Hold a feasible decision, whose objective is `value`, against the bound and the best rival."""
    if not value > -np.inf:
        if best.decisions:
            verdict.outcome, verdict.solver, verdict.gap, verdict.better = (
                SUBOPTIMAL,
                best.solver,
                1.0,
                best.decisions,
            )
            verdict.detail = f"its objective is {value}, and a feasible decision reaches {best.value:.9g}"
        return
    size = best.size(value)
    if abs(best.bound - value) <= TOLERANCE * size:
        reached = abs(best.value - value) <= TOLERANCE * size
        verdict.outcome, verdict.solver, verdict.detail = AGREES, best.solver if reached else CERTIFICATE, ""
        verdict.gap = abs(best.bound - value) / size
    elif value > best.bound and verdict.violation > 1e-12:  # else the bound is lost in rounding
        verdict.outcome, verdict.solver, verdict.gap = INFEASIBLE, best.solver, (best.bound - value) / size
        verdict.detail = f"its objective {value:.9g} is above the proven optimum {best.bound:.9g}"
    elif min(best.value, best.bound) - value > TOLERANCE * size:
        verdict.outcome, verdict.solver = SUBOPTIMAL, best.solver
        verdict.gap, verdict.better = (best.value - value) / max(size, abs(best.value)), best.decisions
        verdict.detail = f"its objective is {value:.9g}, and a feasible decision reaches {best.value:.9g}"
        if breach is not None:
            vars(verdict).update(vars(breach))


def judge_of(system: System, problem: str) -> Judge:
    return system.cached(("judge", problem), lambda: Judge(system, problem))
