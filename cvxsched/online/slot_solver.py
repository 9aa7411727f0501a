"""Answer a policy's slot problems, by closed form where one still applies and by CVXPY elsewhere."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InputError, unknown_name
from cvxsched.model.system import System
from cvxsched.online.advice import advised
from cvxsched.online.grouping import Group, groups
from cvxsched.online.incumbent import SlotIncumbent
from cvxsched.online.physics import rows_within
from cvxsched.online.slot_batch import solve_together, within_amendments
from cvxsched.online.slot_model import SlotModel, given_to_model, slot_model
from cvxsched.settings import SETTINGS
from cvxsched.solving.conflict import infeasibility
from cvxsched.solving.elastic import excesses
from cvxsched.solving.lifting import NotConcave
from cvxsched.solving.limit import Point

METHODS = ("auto", "closed-form", "cvxpy")
_MISSES = ("failed", "unproven")
_BATCH, _BATCH_VALUES = 64, 200_000  # the most cases, and values, that are checked together


class SlotSolver:
    """`answers` counts who answered: "closed-form", a conic solver, "unproven" or "failed".

    An unproven answer is feasible, but not shown to be within the tolerance. A failed slot stays idle.
    """

    def __init__(self, system: System, method: str, relaxed: bool = False) -> None:
        if method not in METHODS:
            raise unknown_name("method", method, METHODS)
        self.system, self.method, self._relaxed = system, method, relaxed
        self.slot = 0  # for messages
        self.answers: Counter[str] = Counter()
        self._missed: Counter[tuple[str, int, int]] = Counter()  # by kind, row, and number of rows
        self.shortfall = 0.0  # the most by which CVXPY's answers, in sum, can miss their optima
        self.notes: list[str] = []
        self.duals: dict[str, Array] = {}  # of each added constraint, summed over the cases
        self._plans: dict[tuple[str, ...], list[tuple[Group, bool]]] = {}

    def __call__(self, asked: Mapping[str, Values]) -> dict[str, Array]:
        decisions: dict[str, Array] = {}
        for group, closed in self.plan(tuple(asked)):
            cases = [asked[name] for name in group.problems or list(asked)[:1]]
            if closed:
                decisions |= self._by_closed_forms(group, cases)
                self.answers["closed-form"] += 1
            else:
                decisions |= self.by_cvxpy(group, cases)
        return decisions

    def priced_as_declared(self, case: Values) -> Values:
        """Internal queues belong to a paper's algorithm, and have no price in the problem as declared."""
        internal = [name for name, queue in self.system.queues.items() if queue.internal]
        return {**case, **{f"{name}_price": np.zeros_like(case[name]) for name in internal}}

    def whole_slot(self, case: Values) -> dict[str, Array]:
        return self(dict.fromkeys(self.system.split, self.priced_as_declared(case)))

    def answers_of(self, run: int, runs: int) -> dict[str, int]:
        """`answers` with this run's own failed and unproven slots, unless some cannot be traced to a run."""
        own = {kind: self._missed[kind, run, runs] for kind in _MISSES}
        traced = sum(count for (_, _, rows), count in self._missed.items() if rows == runs)
        answers = {**self.answers, **(own if traced == sum(self.answers[kind] for kind in _MISSES) else {})}
        return {kind: count for kind, count in answers.items() if count}

    def plan(self, asked: tuple[str, ...]) -> list[tuple[Group, bool]]:
        """Each group of the asked problems, and whether its closed form answers it."""
        if asked not in self._plans:
            grouped = self.system.cached(("groups", asked), lambda: groups(self.system, asked))
            self._plans[asked] = [(group, self._in_closed_form(group)) for group in grouped]
        return self._plans[asked]

    def all_closed(self, asked: tuple[str, ...]) -> bool:
        return all(closed for _, closed in self.plan(asked))

    def _in_closed_form(self, group: Group) -> bool:
        if self.method == "cvxpy":
            return False
        subject = " and ".join(group.problems or group.further)
        if group.amendments:
            reason = f"No closed form solves {subject} with {', '.join(map(repr, group.amendments))}"
        elif self.system.problem(group.problems[0]).closed_form is None:
            reason = f"The problem {subject!r} has no closed form"
        else:
            return True
        if self.method == "closed-form":
            raise InputError(f"{reason}. Use the method 'auto' or 'cvxpy'.")
        where = " wherever the closed form breaks a limit" if self._tries_closed_forms(group) else ""
        if any(problem.closed_form for problem in self.system.problems.values()):
            self.notes.append(f"{reason}, so CVXPY solves it{where}.")
        return False

    def _tries_closed_forms(self, group: Group) -> bool:
        """An optimum that happens to keep some further limits is also the optimum under them."""
        system = self.system
        return (
            self.method == "auto"
            and not (group.further or group.keeps_ages or group.valued)
            and all(system.problem(name).closed_form for name in group.problems)
            and all(name in system.constraints for name in group.amendments)
            and not set(group.amendments) & set(system.averages.values())
        )

    def _by_closed_forms(self, group: Group, cases: list[Values]) -> dict[str, Array]:
        decisions: dict[str, Array] = {}
        for name, case in zip(group.problems, cases, strict=True):
            closed_form = self.system.problems[name].closed_form
            assert closed_form is not None
            decisions |= closed_form(case)
        return decisions

    def by_cvxpy(self, group: Group, cases: list[Values]) -> dict[str, Array]:
        model, count = slot_model(self.system, group, self._relaxed), slots_of(cases[0])
        found = {name: np.empty((count, *v.shape[1:])) for name, v in model.variables.items()}
        answered = np.zeros(count, dtype=bool)
        if self._tries_closed_forms(group):
            closed = self._by_closed_forms(group, cases)
            answered = within_amendments(self.system, group, self._relaxed, cases, closed)
            if answered.any():
                for name, value in found.items():
                    value[...] = closed[name]
            self.answers += Counter({"closed-form": int(answered.sum())})
        left, step = np.flatnonzero(~answered), min(_BATCH, rows_within(self.system, _BATCH_VALUES))
        read = set(model.keys.values())
        given = [item for item in given_to_model(cases, slice(None)).items() if item[0] in read]
        for rows in (left[first : first + step] for first in range(0, len(left), step)):
            started = [
                self._started(model, {key: v[row : row + 1] for key, v in given}) for row in rows.tolist()
            ]
            if model.whole is None and all(exact for _, exact in started):
                solve_together(self.system, group, self._relaxed, cases, rows, [best for best, _ in started])
            for row, (best, exact) in zip(rows, started, strict=True):
                kind, decisions = self._finished(group, best, exact)
                self.answers[kind] += 1
                if kind in _MISSES and exact:  # the others leave a note, which all runs would share
                    self._missed[kind, int(row), count] += 1
                for name, value in decisions.items():
                    found[name][row] = value[0]
        return found

    def _started(self, model: SlotModel, given: Point) -> tuple[SlotIncumbent, bool]:
        """The search for a case's optimum, and whether it is the case as given."""
        try:
            return SlotIncumbent(model, given), True
        except NotConcave as error:
            batteries = {f"{name}_price" for name, q in self.system.queues.items() if q.is_supply}
            given = {
                key: np.maximum(value, 0.0) if key[1] in batteries else value for key, value in given.items()
            }
            if (note := f"In some slots {error}. Those prices were taken as 0.") not in self.notes:
                self.notes.append(note)
            return SlotIncumbent(model, given), False

    def _finished(self, group: Group, best: SlotIncumbent, exact: bool) -> tuple[str, dict[str, Array]]:
        """Who answered, and the decisions."""
        model, given = best.model, best.given
        if not best.proven(SETTINGS.slot_gap):
            best.solve(SETTINGS.slot_gap)
        if not best.decisions and model.soft and not self._relaxed:
            for excess in _excesses(model, best):
                best = SlotIncumbent(slot_model(self.system, group, eased=True), given | excess)
                best.solve(SETTINGS.slot_gap)
                if best.decisions:
                    break
        if not best.decisions:
            if best.answer.infeasible:
                rows, ray = best.model.compiled.rows, best.answer.proof
                raise advised(
                    self.system, infeasibility("The slot problem", best.search.conic, rows, ray, self.slot)
                )
            self.shortfall = np.inf
            return "failed", {
                name: np.full(v.shape, self.system.decisions[name].resting_value)
                for name, v in model.variables.items()
            }
        self.shortfall += max(best.bound - best.value, 0.0) if exact else np.inf
        if self._relaxed and best.answer.best is not None:
            y = best.answer.best.y
            for name in group.amendments:
                for k, positions in enumerate(model.compiled.rows.get(name, ())):
                    self.duals[f"{name}/{k}"] = self.duals.get(f"{name}/{k}", 0.0) + y[positions][0]
        return best.solver if exact and best.proven(SETTINGS.slot_gap) else "unproven", best.decisions


def _excesses(model: SlotModel, failed: SlotIncumbent) -> Iterator[Point]:
    """By how little the limits on the state can be missed. There are none if other limits are at fault."""
    rows = [model.compiled.rows[name][k] for name, k in model.soft]
    for excess in excesses(failed.search.conic, np.concatenate(rows, axis=None)):
        parts = np.split(excess, np.cumsum([group.size for group in rows])[:-1])
        yield {
            key: part.reshape(group.shape) for key, part, group in zip(model.soft, parts, rows, strict=True)
        }
