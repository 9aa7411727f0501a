"""One checked solve: try solvers and scalings in turn until an answer is proven good enough."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic import box, certificate
from cvxsched.conic.backends import BACKENDS
from cvxsched.conic.form import EXPONENTIAL, Conic
from cvxsched.conic.inner import inner_approximation
from cvxsched.conic.scaling import centres_at, rescale
from cvxsched.conic.tangents import with_tangents

SOLVERS = tuple(BACKENDS)
_FEASIBLE = 1e-8  # the largest violation of an accepted answer, as a share of a row's size
_NEGLIGIBLE = 1e-6  # an objective below this share of the most its terms can give counts as zero
_PASSES = 12

Logs = Literal["exact", "quadratic", "inner"]  # how a solver sees the exponential cones
_APPROXIMATE_FIRST: tuple[Logs, ...] = ("quadratic", "inner", "exact")


@dataclass
class Answer:
    """The best point found, and the best proven bound. Both may come from different attempts."""

    x: Array | None = None
    y: Array | None = None
    value: float = np.inf  # the objective at x, offset included
    bound: float = -np.inf  # no feasible point has a lower objective
    size: float = 0.0  # the size of the objective's terms, to which the error is relative
    violation: float = np.inf
    borrowed: float = 0.0  # what the violation is worth in objective
    solver: str = ""
    infeasible: bool = False  # proven, not reported by a solver
    attempts: list[str] = field(default_factory=list)

    @property
    def feasible(self) -> bool:
        return self.violation <= _FEASIBLE

    @property
    def error(self) -> float:
        """The proven relative distance of `value` from the optimum."""
        if not self.feasible:
            return np.inf
        gap = max(self.value - self.bound, 0.0) + self.borrowed
        return gap / self.size if self.size > 0 else 0.0  # with no objective, any feasible point is optimal


class Search:
    """The state of one checked solve. `attempt` calls a solver once, and keeps what is better."""

    def __init__(
        self,
        conic: Conic,
        bounds: tuple[Array, Array] | None = None,
        keep_fixed: bool = False,
        floor: float = 1.0,
    ) -> None:
        """`keep_fixed` leaves variables that the constraints pin in the problem, so that every row is priced.

        Violations are judged as if each variable were at least `floor` times its reach.
        """
        self._floor = floor
        self.conic, self.answer = conic, Answer()
        width = len(conic.cost)
        unbounded = (np.full(width, -np.inf), np.full(width, np.inf))
        self.low, self.high = (side.copy() for side in bounds or unbounded)
        self.answer.infeasible = not box.enclose(conic.rows, conic.cones.layout, self.low, self.high, _PASSES)
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        self._fixed = np.isfinite(reach) & (self.high - self.low <= 1e-12 * reach) & (not keep_fixed)
        self.scale = self.natural = self._natural_scale(reach)
        self.centres: Array | None = None
        self.last: tuple[Array, Array] | None = None
        self._rank = (True, np.inf)
        gains = np.where(
            conic.cost > 0, -np.clip(self.low, -self.scale, 0), np.clip(self.high, 0, self.scale)
        )
        costs = np.abs(conic.cost)
        self.least_size = _NEGLIGIBLE * floor * (float(costs @ gains) or float(costs @ self.scale))
        # The box alone gives a bound, which is exact when nothing is worth doing.
        used = conic.cost != 0
        self.answer.bound = (
            float(conic.cost[used] @ np.where(conic.cost > 0, self.low, self.high)[used]) + conic.offset
        )

    def _natural_scale(self, reach: Array) -> Array:
        """A variable's reach. An epigraph has none, and is worth at most what the other terms can gain."""
        finite = np.isfinite(reach)
        if not finite.all():
            low, high = self._box_below(float(np.abs(self.conic.cost[finite]) @ reach[finite]))
            reach = np.where(finite, reach, np.maximum(np.abs(low), np.abs(high)))
        return np.where(np.isfinite(reach) & (reach > 0), reach, 1.0)

    def attempt(self, solver: str, logs: Logs, accuracy: float, seconds: float = np.inf) -> bool:
        """Solve at the current scale and centres. False if the solver gave nothing to judge."""
        conic, low, high, scale = self.conic, self.low, self.high, np.where(self._fixed, 0.0, self.scale)
        inner = None
        if logs == "inner":
            closed = box.closed_cones(conic.rows, conic.cones.layout, low, high)
            inner = inner_approximation(
                conic, np.where(self._fixed, np.abs(low), scale), self.centres, closed
            )
            new = inner.scale[len(scale) :]
            conic, scale = inner.conic, np.concatenate([scale, new])
            low, high = np.append(low, np.full(len(new), -np.inf)), np.append(high, np.full(len(new), np.inf))
        scaled = rescale(conic, low, high, scale, None if inner else self.centres, logs == "quadratic")
        if len(scaled.conic.cost) and len(scaled.conic.shift):
            iterate = BACKENDS[solver](scaled.conic, accuracy, seconds)
        else:
            iterate = np.zeros(len(scaled.conic.cost)), np.zeros(len(scaled.conic.shift))
        if iterate is None:
            return False
        self.answer.attempts.append(solver)
        x, y = scaled.invert(*(np.where(np.abs(part) < 1e150, part, 0.0) for part in iterate))
        self.last = inner.invert(x, y, len(self.low)) if inner else (x, y)
        self.judge(*self.last, solver)
        return True

    def judge(self, x: Array, y: Array, solver: str) -> None:
        conic, answer = self.conic, self.answer
        x = np.clip(x, self.low, self.high)
        sizes = certificate.row_sizes(conic.rows, np.maximum(self._floor * self.natural, np.abs(x)))
        violation, borrowed = certificate.violation(conic.rows, conic.cones.layout, x, y, sizes)
        value = float(conic.cost @ x)
        size = max(float(np.abs(conic.cost) @ np.abs(x)), self.least_size)
        answer.bound = max(answer.bound, self.bound_from(y, value + size) + conic.offset)
        rank = (False, value + 2 * borrowed) if violation <= _FEASIBLE else (True, violation)
        if rank < self._rank:
            self._rank = rank
            answer.x, answer.y, answer.value, answer.size = x, y, value + conic.offset, size
            answer.violation, answer.borrowed, answer.solver = violation, borrowed, solver
        if answer.violation > _FEASIBLE:
            nothing = np.zeros(len(x))
            if certificate.lower_bound(nothing, conic.rows, conic.cones.layout, y, self.low, self.high) > 0:
                answer.infeasible, answer.y = True, y

    def bound_from(self, y: Array, ceiling: float) -> float:
        """What `y` proves about `cost @ x`. Points above `ceiling` need no proof, which bounds epigraphs."""
        conic, low, high = self.conic, self.low, self.high
        if not (np.isfinite(low).all() and np.isfinite(high).all()):
            low, high = self._box_below(ceiling)
        return min(certificate.lower_bound(conic.cost, conic.rows, conic.cones.layout, y, low, high), ceiling)

    def _box_below(self, ceiling: float) -> tuple[Array, Array]:
        low, high = self.low.copy(), self.high.copy()
        box.cut_off(self.conic.cost, ceiling, low, high)
        box.enclose(self.conic.rows, self.conic.cones.layout, low, high, _PASSES)
        return low, high

    def refocus(self, shrink: float, trust_primal: bool = False) -> None:
        """Take the scales and centres from the last iterate. No scale falls below `shrink` of what it was."""
        assert self.last is not None
        x, y = self.last
        x = np.clip(x, self.low, self.high)
        self.scale = np.maximum(np.abs(x), shrink * self.scale)
        previous = np.zeros(len(self.conic.cones.kind)) if self.centres is None else self.centres
        self.centres = centres_at(self.conic.rows, self.conic.cones.layout, x, y, previous, trust_primal)

    def iterate(
        self, accuracy: float, deadline: float = np.inf, most: int = 8
    ) -> Iterator[tuple[Array, Array]]:
        """The ladder for large problems: solve, recentre the logarithms on the answer, and solve again."""
        for step in range(most):
            left = deadline - time.monotonic()
            if left <= 0 or self.answer.infeasible:
                return
            self.attempt("clarabel", "inner", accuracy if step == 0 else min(accuracy, 1e-9), left)
            assert self.last is not None
            if not self.answer.infeasible:
                yield np.clip(self.last[0], self.low, self.high), self.last[1]
            scale = self.scale
            self.refocus(0.1)
            self.scale = scale if step == 0 else self.scale

    def certify(self, point: Array, done: Callable[[Answer], bool]) -> None:
        """Look for a dual that proves `point` optimal, with every cone made accurate where `point` lies."""
        point = np.clip(point, self.low, self.high)
        for floor in (1e-3, 1e-6, 1e-9):
            y = np.zeros(len(self.conic.shift)) if self.answer.y is None else self.answer.y
            self.scale, self.centres, self.last = self.natural, None, (point, y)
            self.refocus(floor, trust_primal=True)
            for logs in _APPROXIMATE_FIRST:
                if self.attempt("clarabel", logs, 1e-12) and done(self.answer):
                    return

    def prove_by_tangents(self) -> None:
        """Tighten the bound by a relaxation in which logarithms of almost exactly 1 become their tangents."""
        if self.answer.x is not None:
            search = Search(with_tangents(self.conic, self.answer.x), (self.low, self.high))
            climb(search, SOLVERS, 1e-9, lambda answer: answer.error <= 1e-8)
            self.answer.bound = max(self.answer.bound, search.answer.bound)


def _ladder(search: Search, solvers: Sequence[str], accuracy: float) -> Iterator[tuple[str, Logs, float]]:
    """The attempts to make, in order. It moves the search's scales between them."""
    curved = search.conic.cones.count(EXPONENTIAL) > 0
    for solver in solvers:
        search.scale, search.centres, search.last = search.natural, None, None
        yield solver, "exact", accuracy
        for step in range(8):
            if search.last is None:
                break
            search.refocus(1e-2)
            yield solver, _APPROXIMATE_FIRST[step % 3] if curved else "exact", accuracy / 10


def solve_checked(
    conic: Conic,
    tolerance: float = 1e-7,
    solvers: Sequence[str] = SOLVERS,
    bounds: tuple[Array, Array] | None = None,
) -> Answer:
    """Climb the ladder until the proven error is within `tolerance`. The caller checks `Answer.error`."""

    def done(answer: Answer) -> bool:
        return answer.error <= tolerance

    search = Search(conic, bounds)
    answer = climb(search, solvers, tolerance / 100, done)
    if answer.x is not None and answer.feasible and not done(answer):
        search.certify(answer.x, done)
    return answer


def climb(search: Search, solvers: Sequence[str], accuracy: float, done: Callable[[Answer], bool]) -> Answer:
    """Make attempts, asking solvers for `accuracy`, until the answer is `done` or none is left."""
    if not search.answer.infeasible:
        for solver, logs, asked in _ladder(search, solvers, accuracy):
            search.attempt(solver, logs, asked)
            if search.answer.infeasible or done(search.answer):
                break
    return search.answer
