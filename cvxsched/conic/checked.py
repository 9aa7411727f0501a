"""One checked solve: try solvers and scalings in turn until an answer is proven good enough."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic import box, certificate
from cvxsched.conic.backends import BACKENDS
from cvxsched.conic.form import EXPONENTIAL, Conic
from cvxsched.conic.scaling import centres_at, rescale

SOLVERS = tuple(BACKENDS)
_FEASIBLE = 1e-8  # the largest violation of an accepted answer, as a share of a row's size
_NEGLIGIBLE = 1e-6  # an objective below this share of the most its terms can give counts as zero
_PASSES = 12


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
    def error(self) -> float:
        """The proven relative distance of `value` from the optimum."""
        if self.violation > _FEASIBLE:
            return np.inf
        gap = max(self.value - self.bound, 0.0) + self.borrowed
        return gap / self.size if self.size > 0 else (0.0 if gap == 0 else np.inf)


class Search:
    """The state of one checked solve. `attempt` calls a solver once, and keeps what is better."""

    def __init__(
        self, conic: Conic, bounds: tuple[Array, Array] | None = None, keep_fixed: bool = False
    ) -> None:
        """`keep_fixed` leaves variables that the constraints pin in the problem, so that every row is priced."""
        self.conic, self.answer = conic, Answer()
        width = len(conic.cost)
        unbounded = (np.full(width, -np.inf), np.full(width, np.inf))
        self.low, self.high = (side.copy() for side in bounds or unbounded)
        self.answer.infeasible = not box.tighten(conic.rows, conic.cones.layout, self.low, self.high, _PASSES)
        reach = np.maximum(np.abs(self.low), np.abs(self.high))
        self._fixed = np.isfinite(reach) & (self.high - self.low <= 1e-12 * reach) & (not keep_fixed)
        self.widest = np.where(np.isfinite(reach) & (reach > 0), reach, 1.0)
        self.scale = self.natural = np.minimum(self.widest, 1.0)
        self.centres: Array | None = None
        self.last: tuple[Array, Array] | None = None
        self._rank = (True, np.inf)
        gains = np.where(
            conic.cost > 0, -np.clip(self.low, -self.scale, 0), np.clip(self.high, 0, self.scale)
        )
        costs = np.abs(conic.cost)
        self._least_size = _NEGLIGIBLE * (float(costs @ gains) or float(costs @ self.scale))

    def attempt(self, solver: str, quadratic: bool, accuracy: float, seconds: float = np.inf) -> bool:
        """Solve at the current scale and centres. False if the solver gave nothing to judge."""
        scale = np.where(self._fixed, 0.0, self.scale)
        scaled = rescale(self.conic, self.low, self.high, scale, self.centres, quadratic)
        if len(scaled.conic.cost) and len(scaled.conic.shift):
            iterate = BACKENDS[solver](scaled.conic, accuracy, seconds)
        else:
            iterate = np.zeros(len(scaled.conic.cost)), np.zeros(len(scaled.conic.shift))
        if iterate is None:
            return False
        self.answer.attempts.append(solver + ("/quadratic" if quadratic else ""))
        x, y = (np.where(np.abs(part) < 1e150, part, 0.0) for part in iterate)
        self.last = scaled.invert(x, y)
        self.judge(*self.last, solver)
        return True

    def judge(self, x: Array, y: Array, solver: str) -> None:
        conic, answer = self.conic, self.answer
        x = np.clip(x, self.low, self.high)
        sizes = certificate.row_sizes(conic.rows, np.maximum(self.natural, np.abs(x)))
        violation, borrowed = certificate.violation(conic.rows, conic.cones.layout, x, y, sizes)
        value = float(conic.cost @ x)
        size = max(float(np.abs(conic.cost) @ np.abs(x)), self._least_size)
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
            low, high = low.copy(), high.copy()
            box.cut_off(conic.cost, ceiling, low, high)
            self._close_cycles(low, high)
        return min(certificate.lower_bound(conic.cost, conic.rows, conic.cones.layout, y, low, high), ceiling)

    def _close_cycles(self, low: Array, high: Array) -> None:
        box.tighten(self.conic.rows, self.conic.cones.layout, low, high, _PASSES)

    def refocus(self, shrink: float) -> None:
        """Take the scales and centres from the last iterate. No scale falls below `shrink` of what it was."""
        assert self.last is not None
        x, y = self.last
        x = np.clip(x, self.low, self.high)
        self.scale = np.maximum(np.abs(x), shrink * self.scale)
        previous = np.zeros(len(self.conic.cones.kind)) if self.centres is None else self.centres
        self.centres = centres_at(self.conic.rows, self.conic.cones.layout, x, y, previous)


def _ladder(search: Search, solvers: Sequence[str], accuracy: float) -> Iterator[tuple[str, bool, float]]:
    """The attempts to make, in order. It moves the search's scales between them."""
    curved = search.conic.cones.count(EXPONENTIAL) > 0
    starts = [search.natural]
    if (search.widest > 1e3 * search.natural).any():
        starts.append(search.widest)
    for solver in solvers:
        for start in starts:
            search.scale, search.centres, search.last = start, None, None
            yield solver, False, accuracy
            for step in range(6):
                if search.last is None:
                    break
                search.refocus(1e-2)
                yield solver, curved and step != 2, accuracy / 10


def solve_checked(
    conic: Conic,
    tolerance: float = 1e-7,
    solvers: Sequence[str] = SOLVERS,
    bounds: tuple[Array, Array] | None = None,
    time_limit: float = np.inf,
    keep_fixed: bool = False,
) -> Answer:
    """Climb the ladder until the proven error is within `tolerance`. The caller checks `Answer.error`."""
    deadline = time.monotonic() + time_limit
    search = Search(conic, bounds, keep_fixed)
    for solver, quadratic, accuracy in _ladder(search, solvers, tolerance / 100):
        left = deadline - time.monotonic()
        if search.answer.infeasible or search.answer.error <= tolerance or left <= 0:
            break
        search.attempt(solver, quadratic, accuracy, left)
    return search.answer
