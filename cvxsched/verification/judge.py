"""The verdict on a decision. Feasibility and objective are recomputed in NumPy; the optimum is proven."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic import box
from cvxsched.conic.checked import SOLVERS, Answer, Search, climb
from cvxsched.modeling.evaluate import as_function
from cvxsched.modeling.system import System
from cvxsched.online.grouping import Group, groups
from cvxsched.online.physics import UNLIMITED, Limit
from cvxsched.online.slot_model import slot_model

TOLERANCE = 1e-6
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
        self.model = model = slot_model(system, group_of(system, problem))
        self._terms = [as_function(term, model.keys) for term in model.terms]
        self._limits = [
            Limit(name, constraint, list(system.decisions), lambda e: as_function(e, model.keys))
            for name, stated in model.constraints.items()
            for constraint in stated
        ]
        self._cutters = sorted(
            (limit for limit in self._limits if limit.can_cut), key=lambda limit: limit.turn
        )

    def objective(self, values: Mapping[Any, Array]) -> float:
        return sum(float(term(values)[0]) for term in self._terms)

    def verdicts(
        self, case: Values, candidates: Sequence[Any], solvers: Sequence[str] = SOLVERS
    ) -> list[Verdict]:
        """One verdict for each candidate's decisions, or exception, on a case of one row."""
        given: dict[Any, Array] = {(part, name): value for name, value in case.items() for part in (0, 1)}
        conic = self.model.compiled.conic(given)
        search = Search(conic)
        reach = given | self.model.decisions(search.natural * (search.low < search.high))
        with np.errstate(all="ignore"):
            own = None
            if self.model.branches or any(candidate is OWN_ANSWER for candidate in candidates):
                own = self.model.solve(conic, TOLERANCE / 100, solvers)
            verdicts = [
                self._screened(given, reach, self._resolved(candidate, own)) for candidate in candidates
            ]
            values = {
                k: self.objective(given | v.decisions)
                for k, v in enumerate(verdicts)
                if v.outcome == INCONCLUSIVE
            }

            def settled(answer: Answer) -> bool:
                rival = self._repaired(given, answer)
                best = self.objective(given | rival) if rival else -np.inf
                for k, value in values.items():
                    self._weigh(verdicts[k], value, answer, best, rival, search.least_size)
                return all(
                    verdicts[k].outcome != INCONCLUSIVE and verdicts[k].solver != CERTIFICATE for k in values
                )

            if own is not None:
                settled(own)
                if self.model.branches and any(verdicts[k].outcome == INCONCLUSIVE for k in values):
                    settled(self.model.solve(conic, TOLERANCE / 100, solvers, thorough=True))
            elif values:
                answer = climb(search, solvers, 1e-9, lambda a: settled(a) or self._long_enough(a, verdicts))
                for k in values:
                    if verdicts[k].outcome == INCONCLUSIVE and not answer.infeasible:
                        point = np.zeros(len(conic.cost)) if answer.x is None else answer.x.copy()
                        for name, columns in self.model.columns.items():
                            point[columns] = verdicts[k].decisions[name]
                        search.certify(point, settled)
                        if verdicts[k].outcome == INCONCLUSIVE:
                            self._weigh_nearby(verdicts[k], values[k], given, search, point)
        return verdicts

    def _weigh_nearby(
        self, verdict: Verdict, value: float, given: dict[Any, Array], search: Search, point: Array
    ) -> None:
        """The last resort: the same proofs, over a box drawn tightly around what could beat `value`."""
        near = _narrowed(search, value)

        def settled(answer: Answer) -> bool:
            rival = self._repaired(given, answer)
            best = self.objective(given | rival) if rival else -np.inf
            self._weigh(verdict, value, answer, best, rival, search.least_size)
            return verdict.outcome != INCONCLUSIVE

        if not (near.answer.infeasible or settled(near.answer)):
            climb(near, SOLVERS[:1], 1e-9, settled)
        if not near.answer.infeasible and verdict.outcome == INCONCLUSIVE:
            near.certify(point, settled)
        if not near.answer.infeasible and verdict.outcome == INCONCLUSIVE:
            near.prove_by_tangents()
            settled(near.answer)

    @staticmethod
    def _long_enough(answer: Answer, verdicts: Sequence[Verdict]) -> bool:
        return len(answer.attempts) >= 4 and all(verdict.outcome != INCONCLUSIVE for verdict in verdicts)

    def _resolved(self, candidate: Any, own: Answer | None) -> Any:
        if candidate is not OWN_ANSWER:
            return candidate
        assert own is not None
        if own.x is None or own.infeasible:
            return RuntimeError("the problem is infeasible" if own.infeasible else "no solver answered")
        return self.model.decisions(own.x)

    def _screened(self, given: dict[Any, Array], reach: dict[Any, Array], candidate: Any) -> Verdict:
        """The verdict that needs no solver, or an inconclusive one for a feasible decision."""
        try:
            if isinstance(candidate, Exception):
                raise candidate
            decisions = self._completed(given, candidate)
        except Exception as error:
            return Verdict(RAISED, detail=f"{type(error).__name__}: {error}")
        for name, value in decisions.items():
            if not np.isfinite(value).all():
                return Verdict(
                    INFEASIBLE, violation=np.inf, detail=f"{name} is not finite", decisions=decisions
                )
        # What is slightly out of range is judged as such, and then kept from turning logarithms into NaN.
        inside = {n: np.maximum(value, self._system.decisions[n].least) for n, value in decisions.items()}
        idle = given | {name: np.zeros_like(value) for name, value in decisions.items()}
        worst, detail = 0.0, ""
        for limit in self._limits:
            values = given | (decisions if limit.name.endswith(" range") else inside)
            use, allowed = (np.broadcast_to(side(values), limit.shape) for side in (limit.use, limit.allowed))
            widest = np.nan_to_num(
                np.abs((limit.use if limit.decisions else limit.allowed)(reach)), posinf=0.0
            )
            size = np.maximum(np.maximum(np.abs(use), np.abs(allowed)), 1e-3 * widest + 1e-12 * widest.max())
            # What earlier outflows leave of a level is a difference, rounded at the size of that level.
            size = np.maximum(size, 1e-6 * np.nan_to_num(np.abs(limit.allowed(idle)), posinf=0.0))
            excess = np.abs(use - allowed) if limit.equality else use - allowed
            share = np.where(excess <= 0, 0.0, np.nan_to_num(excess / size, nan=np.inf))
            if share.max() > worst:
                where, worst = np.unravel_index(share.argmax(), share.shape), float(share.max())
                place = f" at entry {', '.join(map(str, where[1:]))}" if len(where) > 1 else ""
                relation = "==" if limit.equality else "<="
                claim = f"{use[where]:.9g} {relation} {allowed[where]:.9g}"
                detail = f"it breaks {limit.name!r}{place}: {claim} is false"
        for name, value in decisions.items():
            if (
                self._system.decisions[name].binary
                and (off := float(np.abs(value - np.rint(value)).max())) > worst
            ):
                worst, detail = off, f"{name} is not 0 or 1"
        if worst > TOLERANCE:
            return Verdict(INFEASIBLE, violation=worst, detail=detail, decisions=decisions)
        return Verdict(INCONCLUSIVE, violation=worst, detail="no solver settled it", decisions=inside)

    def _completed(self, given: dict[Any, Array], candidate: Mapping[str, Any]) -> dict[str, Array]:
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
        for limit in self._cutters:
            if limit.decisions <= to_fill:
                limit.cut(values)
        return {name: values[name] for name in wanted}

    def _repaired(self, given: dict[Any, Array], answer: Answer) -> dict[str, Array]:
        """The conic answer, cut back to where the solver's rounding earns it nothing. Empty if infeasible."""
        if answer.x is None or not answer.feasible:
            return {}
        values = given | self.model.decisions(answer.x)
        for limit in self._cutters:
            limit.cut(values)
        return {name: values[name] for name in self.model.variables}

    def _weigh(
        self,
        verdict: Verdict,
        value: float,
        answer: Answer,
        best: float,
        rival: dict[str, Array],
        least_size: float,
    ) -> None:
        """`best` is the objective of `rival`. The conic problem minimises, so its bound is negated."""
        size = max(abs(value), 0.01 * answer.size if answer.feasible else 0.0, least_size, 1e-300)
        if abs(-answer.bound - value) <= TOLERANCE * size:
            reached = abs(best - value) <= TOLERANCE * size
            verdict.outcome, verdict.solver, verdict.detail = (
                AGREES,
                answer.solver if reached else CERTIFICATE,
                "",
            )
            verdict.gap = abs(-answer.bound - value) / size
        elif value > -answer.bound and verdict.violation > 1e-12:  # else the bound is lost in rounding
            verdict.outcome, verdict.solver, verdict.gap = (
                INFEASIBLE,
                answer.solver,
                (-answer.bound - value) / size,
            )
            verdict.detail = f"its objective {value:.9g} is above the proven optimum {-answer.bound:.9g}"
        elif min(best, -answer.value - answer.borrowed) - value > TOLERANCE * size:
            verdict.outcome, verdict.solver = SUBOPTIMAL, answer.solver
            verdict.gap, verdict.better = (best - value) / max(size, abs(best)), rival
            verdict.detail = f"its objective is {value:.9g}, and a feasible decision reaches {best:.9g}"
        elif value != value:
            verdict.outcome, verdict.detail = INFEASIBLE, "its objective is NaN"


def _narrowed(search: Search, value: float) -> Search:
    """A search over the box of only those points whose objective is about `value` or better.

    A proof pays for rounding in proportion to the box, which can swamp an optimum that lies in one corner.
    """
    conic, low, high = search.conic, search.low.copy(), search.high.copy()
    ceiling = 1e-3 * TOLERANCE * max(abs(value), search.least_size) - value - conic.offset
    for _ in range(max(30, 100_000 // len(low))):
        width = high - low
        box.cut_off(conic.cost, ceiling, low, high)
        box.tighten(conic.rows, conic.cones.layout, low, high, 4)
        if not np.any(high - low < 0.9999 * width):
            break
    return Search(conic, (low, high))


def judge_of(system: System, problem: str) -> Judge:
    return system.cached(("judge", problem), lambda: Judge(system, problem))
