"""Hindsight on one window of slots that a single conic problem can hold."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, repeat

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.search import Answer, Search
from cvxsched.conic.strategy import SOLVERS, solve_until_proven
from cvxsched.declaration.trace import slots_of, window
from cvxsched.formulation.probe import Probe
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import Ending, paths
from cvxsched.offline.hindsight.rounding import rounded
from cvxsched.offline.hindsight.supply import resupplied
from cvxsched.offline.models import HindsightModel
from cvxsched.online.loop import close_loop
from cvxsched.online.physics import physics
from cvxsched.online.run import Run, run_from
from cvxsched.solving.branching import solve_binary

_SCHEDULE_ACCURACY = 1e-10  # residuals add up over the slots of a replay
_REPLAYABLE = 3e-8  # a large solve of less accuracy seldom meets its end
_EASINGS = (0.01, 0.1, 0.5)  # of the tolerance
_LAST_SLOTS = 10
_ROUGH = 2e-3
# Times the objective's size, at each try in turn. A low price is quick to solve, but a schedule that pays it
# fails its replay.
_PRICES_OF_AN_END = (8.0, 80.0, 800.0)
_KEPT_SLOTS = (0, 2, 5, 12)  # the last ones, in which the reference's choices are kept, as they reach its end
_SHORTAGE = 0.1
_ROWS_A_SECOND = 30_000
_GRACE = 4.0  # seconds beyond a deadline, for replaying what the solver had by then
_FEW_BINARIES, _MOST_NODES = 64, 300  # where a search over all choices is worth trying


@dataclass(frozen=True)
class Effort:
    tolerance: float  # of the interval, relative
    deadline: float

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def affordable_rows(self) -> float:
        """The largest problem to build now. Building cannot be interrupted, so it must end well in time."""
        return _ROWS_A_SECOND * max(self.left, 2.0)

    def met(self, lower: float, upper: float, negligible: float = 0.0) -> bool:
        return upper - lower <= self.tolerance * max(abs(lower), abs(upper), negligible) < np.inf


def replay(
    system: System, inputs: Values, decisions: Values, start: Values | None = None, deadline: float = np.inf
) -> Run:
    """A schedule through the exact simulator. One that needs many cuts is slow, and may time out."""
    rows = iter(range(slots_of(inputs)))

    def decide(seen: Values, previous: Values | None) -> Values:
        slot = next(rows)
        if time.monotonic() > deadline:
            raise TimeoutError
        return {name: decisions[name][slot : slot + 1] for name in system.decisions}

    batch = {name: inputs[name][:, None] for name in system.inputs}
    record = close_loop(system, batch, decide, lambda _: {}, "replaying", start, replaying=True)
    return run_from(system, "hindsight", record, 0)


class Window:
    """Keeps the best replayed schedule, and the best proven bound, over several conic solves."""

    def __init__(
        self, system: System, inputs: Values, start: Values, end: Ending, recent: Values, reference: Values
    ) -> None:
        """`reference` is a run over the same slots; it gives scales, and binary decisions that work."""
        self._system, self._inputs, self._start = system, inputs, start
        self._end, self._recent, self._reference = end, recent, reference
        self.schedule: Run | None = None
        self.lower, self.upper = -np.inf, np.inf
        self.size = self.negligible = 0.0  # of the objective's terms, and below which it counts as zero
        self.infeasible, self._deadline = False, np.inf
        self.ray: Array | None = None

    @cached_property
    def model(self) -> HindsightModel:
        return HindsightModel(self._system, self._inputs, self._start, self._end, self._recent)

    def offer(self, decisions: Values) -> Run | None:
        """Keep a schedule if its replay is feasible and better. Returns the replay if it is not feasible."""
        try:
            run = replay(self._system, self._inputs, decisions, self._start, self._deadline + _GRACE)
        except TimeoutError:
            return None
        if not self._end.reached_by(self._system, run):
            return run
        if (score := self._end.score(self._system, run)) > self.lower:
            self.schedule, self.lower = run, score
        return None

    def solve(self, effort: Effort) -> None:
        """Binary decisions share time for the bound, and are then fixed for a schedule."""
        decisions, model, self._deadline = self._system.decisions, self.model, effort.deadline
        binary = {name: columns for name, columns in model.columns.items() if decisions[name].binary}
        search, before = model.search(self._reference), self.lower
        self._refine(search, effort, schedules=not binary, bounds=True)
        self.infeasible, self.ray = search.answer.infeasible, search.answer.y
        if self.infeasible:
            return
        tries = self._with_some_fixed(search, binary, effort)
        while self.lower == before and effort.left > 0 and not self._settled(effort):
            if (fixed := next(tries, None)) is None:
                break
            self._refine(fixed, effort, schedules=True, bounds=False)
        few = 0 < sum(columns.size for columns in binary.values()) <= _FEW_BINARIES
        if few and model.is_small and effort.left > 0 and not self._settled(effort):
            self._branch(np.concatenate(list(binary.values()), axis=None), effort)

    def _with_some_fixed(self, relaxed: Search, binary: Values, effort: Effort) -> Iterator[Search]:
        """The most promising choice comes first. The caller solves each before it asks for another."""
        model, usual = self.model, self._reference
        end_prices = chain(_PRICES_OF_AN_END, repeat(highest := _PRICES_OF_AN_END[-1]))
        if binary and relaxed.last is not None:
            x, prices = relaxed.inside(relaxed.last[0]), relaxed.last[1][: model.conic.cones.linear]
            plain = rounded(model.conic, x, binary, usual)
            for kept in (kept for kept in _KEPT_SLOTS if kept < model.slots):
                ending = {name: usual[name][model.slots - kept :] for name in binary}
                if (new := resupplied(model, relaxed, prices, plain, ending, effort.left / 4)) is None:
                    break
                choice = rounded(model.conic, new, binary, usual)
                yield (fixed := self._fixed(model, usual, choice, next(end_prices)))
                if fixed.last is not None:  # that choice failed, and its prices show who went short, and when
                    prices = prices + _SHORTAGE * fixed.last[1][: len(prices)]
            yield self._fixed(model, usual, plain, next(end_prices))
        if binary:
            yield self._fixed(model, usual, {name: usual[name] for name in binary}, highest)
        if self._charging - binary.keys():  # where the run charged all it could, no solver matches it exactly
            yield model.search(usual, {name: usual[name] for name in self._charging | binary.keys()})

    def _fixed(self, model: HindsightModel, typical: Values, choice: Values, price: float) -> Search:
        search = model.with_soft_ends(typical, choice, price * self.size) if choice else model.search(typical)
        search.needs_feasibility = True
        return search

    @cached_property
    def _charging(self) -> set[str]:
        probe, queues = Probe(self._system), self._system.queues
        return set(probe.decisions_in([probe.inflow(n) for n, q in queues.items() if q.kind == "battery"]))

    def _settled(self, effort: Effort) -> bool:
        return effort.met(self.lower, self.upper, self.negligible)

    def _branch(self, columns: Array, effort: Effort) -> None:
        model, tolerance = self.model, min(effort.tolerance / 10, 1e-6)
        answer = solve_binary(model.conic, columns, tolerance, SOLVERS, _MOST_NODES, deadline=effort.deadline)
        if answer.infeasible:
            self.infeasible = True
            return
        self.upper = min(self.upper, -answer.bound)
        if answer.x is not None and self.offer(found := model.decisions(answer.x)):
            choice = {name: found[name] for name, d in self._system.decisions.items() if d.binary}
            self._refine(model.search(found, choice), effort, schedules=True, bounds=False)

    def _mend(self, missed: Run, search: Search, x: Array, upper: float, effort: Effort) -> None:
        """Bring a schedule to its end. One that would not close the interval gets a single try."""
        promising = effort.met(self._end.score(self._system, missed), upper, self.negligible)
        if (promising and self._mend_end(missed, effort)) or not (promising or effort.left > 0):
            return
        for share in _EASINGS if promising else _EASINGS[:1]:
            if not self.offer(self._eased(search, x, share * min(effort.tolerance, 1e-4))):
                return

    def _mend_end(self, run: Run, effort: Effort) -> bool:
        """A solver's rounding adds up over a long replay. The last slots, solved again, make up for it."""
        system, slots = self._system, slots_of(self._inputs)
        count = max(_LAST_SLOTS, slots // 50)
        if slots < 4 * count:
            return False
        first, path, inflow = slots - count, paths(system, run), physics(system, slots).inflow
        limits = {
            name: limit - (path[name][first] if system.queues[name].kind == "virtual" else 0.0)
            for name, limit in self._end.limits.items()
        }
        recent = {
            name: np.concatenate([self._recent[name], inflow[name](run.values)[:first]])
            for name, queue in system.queues.items()
            if queue.max_age is not None
        }
        theirs, end = window(run.values, first, slots), replace(self._end, limits=limits)
        start = {name: theirs[name][0] for name in self._start}
        tail = HindsightModel(system, window(self._inputs, first, slots), start, end, recent)
        choice = {name: theirs[name] for name, decision in system.decisions.items() if decision.binary}
        search, mended = self._fixed(tail, theirs, choice, _PRICES_OF_AN_END[0]), False

        def done(answer: Answer) -> bool:
            nonlocal mended
            if search.last is not None:
                ending = tail.decisions(search.inside(search.last[0]))
                mended = not self.offer(
                    {n: np.concatenate([run.values[n][:first], ending[n]]) for n in ending}
                )
            return mended or len(answer.attempts) >= 3

        solve_until_proven(search, done, _SCHEDULE_ACCURACY, many_slots=True, deadline=effort.deadline)
        return mended

    def _eased(self, search: Search, x: Array, share: float) -> Values:
        """A little more charging and a little less of all else often make up a rounding error in an end."""
        eased = x.copy()
        for name, columns in self.model.columns.items():
            change = share if name in self._charging else -share
            eased[columns] += change * (x[columns] - self._system.decisions[name].resting_value)
        return self.model.decisions(search.inside(eased))  # which restores what is fixed

    def _refine(self, search: Search, effort: Effort, schedules: bool, bounds: bool) -> None:
        enough = effort
        if not (schedules and bounds) and not self.model.is_small:
            # Binaries leave a gap in any case, so a large problem need not be solved far more finely.
            enough = replace(effort, tolerance=max(effort.tolerance, _ROUGH))

        def done(answer: Answer) -> bool:
            if search.last is None:
                return False
            x = search.inside(search.last[0])
            claimed = -float(search.conic.cost @ x) - search.conic.offset
            upper = min(-answer.bound, self.upper)
            self.size, self.negligible = search.size_of(answer.size), search.negligible()
            close = enough.met(claimed, upper, self.negligible) or (
                enough is not effort and upper - claimed <= 0.1 * (claimed - self.lower) < np.inf
            )
            if upper < self.lower and not bounds:  # this choice of the binaries is no better
                return True
            paid = float(search.conic.cost[(width := len(self.model.conic.cost)) :] @ x[width:])
            if paid > 2 * abs(answer.bound + claimed) + 1e-4 * self.size:  # or cannot reach its soft ends
                return True
            if schedules and (missed := self.offer(self.model.decisions(x))):
                self._mend(missed, search, x, upper, enough)
            if enough is not effort and len(answer.attempts) >= 4:  # stalled
                return True
            return enough.met(self.lower, upper, self.negligible) if schedules else close

        # A small problem is solved finely enough for its replay to meet its end.
        accuracy = min(enough.tolerance, 1e-4 if self.model.is_small else 1e-2) / 300
        if not (bounds or self.model.is_small):
            accuracy = min(accuracy, _REPLAYABLE)
        if schedules and self._end.limits and slots_of(self._inputs) < 4 * _LAST_SLOTS:
            accuracy = _SCHEDULE_ACCURACY
        answer = solve_until_proven(search, done, accuracy, many_slots=True, deadline=effort.deadline)
        if bounds and not answer.infeasible:
            self.upper = min(self.upper, -answer.bound)
