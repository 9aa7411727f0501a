"""The state of one checked solve: a box, scales, the best point found, and the best proven bound."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.conic.proof import box, certificate
from cvxsched.conic.proof.rays import refutes
from cvxsched.conic.solvers.backends import BACKENDS, Iterate, Request
from cvxsched.conic.transforms.inner import Inner, inner_approximation
from cvxsched.conic.transforms.scaling import (
    ALL_ROWS,
    WITHOUT_IMPLIED,
    WITHOUT_INACTIVE,
    Scaled,
    centres_at,
    rescale,
)

_FEASIBLE = 1e-8  # the largest violation of an accepted answer, as a share of a row's size
_NEGLIGIBLE = 1e-6  # an objective below this share of the most its terms can give counts as zero
_PASSES = 12

Logs = Literal["exact", "quadratic", "inner"]  # how a solver sees the exponential cones


class Posed(NamedTuple):
    """What a solver is given."""

    scaled: Scaled
    inner: Inner | None


@dataclass
class Answer:
    """The best point found, and the best proven bound. Both may come from different attempts."""

    x: Array | None = None
    y: Array | None = None
    value: float = np.inf  # the objective at x, offset included
    bound: float = -np.inf  # no feasible point has a lower objective
    size: float = 0.0  # the size of the objective's terms, to which the error is relative
    violation: float = np.inf
    violation_cost: float = 0.0  # what the violation is worth in objective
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
        gap = abs(self.value - self.bound) + self.violation_cost
        return gap / self.size if self.size > 0 else 0.0  # with no objective, any feasible point is optimal


class Search:
    """`attempt` calls a solver once, and keeps what is better. `solve_until_proven` chooses the attempts."""

    def __init__(
        self,
        conic: Conic,
        bounds: tuple[Array, Array] | None = None,
        keep_fixed: bool = False,
        floor: float = 1.0,
        typical: Array | None = None,
    ) -> None:
        """`keep_fixed` leaves variables that the constraints pin in the problem, so that every row is priced.

        Violations are judged as if each variable were at least `floor` times its reach. A problem whose
        limits may be loose or missing gives `typical` sizes, which take the place of any larger reach.
        """
        self._floor, self.keep_fixed, self.deadline = floor, keep_fixed, np.inf
        self.needs_feasibility = False  # more than a bound, so that even cheap violations are worked off
        self.steps: Iterator[None] | None = None
        self.opening: tuple[Posed, Iterate | None] | None = None  # the first attempt, if solved ahead
        self.suggestion: tuple[Array, float] | None = None  # a point that the caller knows, and its objective
        self._negligible: tuple[float, float] | None = None
        self.conic, self.answer, self.typical = conic, Answer(), typical
        self.proof: Array | None = None  # the dual that gave the bound
        self.enclosure: tuple[float, Array, Array] | None = None  # a ceiling, and the box below it
        low, high = (bounds[0].copy(), bounds[1].copy()) if bounds else box.unlimited(len(conic.cost))
        self.low: Array = low
        self.high: Array = high
        self.answer.infeasible = not box.enclose(conic.rows, conic.cones.layout, self.low, self.high, _PASSES)
        reach, pinned, self._bounded, least_value = box.extent(conic.cost, self.low, self.high)
        self.fixed = pinned & (not keep_fixed)
        self.scale = self.reach = self._finite_reach(reach)
        self.usual = self.reach if typical is None else np.minimum(self.reach, typical)
        self.centres: Array | None = None
        self.last: tuple[Array, Array] | None = None
        self._rank = (True, np.inf)
        self.least_size = self._least_size(self.low, self.high)
        self.answer.bound = least_value + conic.offset  # exact when nothing is worth doing

    def _finite_reach(self, reach: Array) -> Array:
        """A variable's reach. An epigraph has none, and is worth at most what the other terms can gain."""
        if not self._bounded:
            finite = np.isfinite(reach)
            low, high, _ = self.box_below(
                float(np.abs(self.conic.cost[finite]) @ reach[finite]) + self.conic.offset
            )
            reach = np.where(finite, reach, np.maximum(np.abs(low), np.abs(high)))
            reach[~np.isfinite(reach)] = 0.0
        return np.where(reach > 0, reach, 1.0 if self.typical is None else self.typical)

    def _least_size(self, low: Array, high: Array) -> float:
        return _NEGLIGIBLE * self._floor * float(box.most_gain(self.conic.cost, low, high, self.usual))

    @property
    def best_known(self) -> tuple[Array, float] | None:
        answer = self.answer
        if self.suggestion is not None or answer.x is None or not answer.feasible:
            return self.suggestion
        return answer.x, max(answer.value + 2 * answer.violation_cost, answer.bound)

    def negligible(self) -> float:
        """The size below which an objective counts as zero. A loose limit does not raise it."""
        if (known := self.best_known) is None:
            return self.least_size
        if self._negligible is None or known[1] < self._negligible[0] - self._negligible[1]:
            low, high, settled = self.box_below(known[1], thorough=True)
            size = self._least_size(low, high)
            # Around an optimum of zero the box shrinks without end, which says nothing about sizes.
            loose = settled and 1e-30 * self.least_size < size < 1e-3 * self.least_size
            self._negligible = (known[1], size if loose else self.least_size)
        return self._negligible[1]

    def has_loose_limits(self) -> bool:
        return self.negligible() < self.least_size

    def size_of(self, terms: float) -> float:
        """What an error is relative to, where the objective's terms add up to `terms`."""
        return terms if terms >= self.least_size else max(terms, self.negligible())

    def attempt(self, solver: str, logs: Logs, accuracy: float, quick: bool = False) -> bool:
        """Solve at the current scale and centres. False if the solver gave nothing to judge.

        A `quick` attempt takes short cuts that nearly always do no harm, but may hide infeasibility.
        """
        if self.opening is None:
            posed = self.posed(logs, quick)
            iterate = self.solved(posed, solver, accuracy, quick)
        else:
            (posed, iterate), self.opening = self.opening, None
        if iterate is None:
            return False
        self.answer.attempts.append(solver)
        x, y = posed.scaled.invert(*iterate)
        self.last = posed.inner.invert(x, y, len(self.low)) if posed.inner else (x, y)
        self.judge(*self.last, solver)
        return True

    def posed(self, logs: Logs, quick: bool) -> Posed:
        conic, low, high, scale = self.conic, self.low, self.high, np.where(self.fixed, 0.0, self.scale)
        inner = None
        if logs == "inner":
            closed = box.closed_cones(conic.rows, conic.cones.layout, low, high)
            inner = inner_approximation(conic, np.where(self.fixed, np.abs(low), scale), self.centres, closed)
            new = inner.scale[len(scale) :]
            conic, scale = inner.conic, np.concatenate([scale, new])
            low, high = np.append(low, np.full(len(new), -np.inf)), np.append(high, np.full(len(new), np.inf))
        presolve = ALL_ROWS if self.keep_fixed else WITHOUT_INACTIVE if quick else WITHOUT_IMPLIED
        centres = None if inner else self.centres
        return Posed(rescale(conic, low, high, scale, centres, logs == "quadratic", presolve), inner)

    def solved(self, posed: Posed, solver: str, accuracy: float, quick: bool) -> Iterate | None:
        conic = posed.scaled.conic
        if not (len(conic.cost) and len(conic.shift)):
            return np.zeros(len(conic.cost)), np.zeros(len(conic.shift))
        return BACKENDS[solver](conic, Request(accuracy, max(self.deadline - time.monotonic(), 1e-3), quick))

    def inside(self, x: Array) -> Array:
        """The nearest point of the box."""
        return np.minimum(np.maximum(x, self.low), self.high)

    def judge(self, x: Array, y: Array, solver: str) -> float:
        """Keep what is better. Returns how far these two are from proving each other optimal, relatively."""
        conic, answer = self.conic, self.answer
        x = self.inside(x)
        violation, violation_cost = self.violation(x, y)
        value = float(conic.cost @ x)
        size = max(float(np.abs(conic.cost) @ np.abs(x)), self.least_size)
        if (bound := self.bound_from(y, value + size) + conic.offset) > answer.bound:
            answer.bound, self.proof = bound, y
        rank = (False, value + 2 * violation_cost) if violation <= _FEASIBLE else (True, violation)
        if rank < self._rank:
            self._rank = rank
            answer.x, answer.y, answer.value, answer.size = x, y, value + conic.offset, size
            answer.violation, answer.violation_cost, answer.solver = violation, violation_cost, solver
        if answer.violation > _FEASIBLE and refutes(conic, y, self.low, self.high, self.typical):
            answer.infeasible, answer.y = True, y
        return (abs(value + conic.offset - bound) + violation_cost) / max(size, 1e-300)

    def violation(self, x: Array, y: Array) -> tuple[float, float]:
        """The worst violation at `x` as a share of its row's size, and what all of them are worth at `y`."""
        return certificate.violation(self.conic.rows, self.conic.cones.layout, x, y, self._floor * self.usual)

    def bound_from(self, y: Array, ceiling: float) -> float:
        """What `y` proves about `cost @ x`. Points above `ceiling` need no proof, which bounds epigraphs."""
        conic, low, high = self.conic, self.low, self.high
        if self.enclosure is not None:
            ceiling, low, high = self.enclosure[0] - conic.offset, *self.enclosure[1:]
        elif not self._bounded:
            low, high, _ = self.box_below(ceiling + conic.offset)
        return min(certificate.lower_bound(conic.cost, conic.rows, conic.cones.layout, y, low, high), ceiling)

    def box_below(self, ceiling: float, thorough: bool = False) -> tuple[Array, Array, bool]:
        """A box around the points whose objective is at most `ceiling`, and whether it stopped shrinking."""
        conic, low, high = self.conic, self.low.copy(), self.high.copy()
        if self.enclosure is not None and ceiling <= self.enclosure[0]:
            low, high = (side.copy() for side in self.enclosure[1:])
        for _ in range(max(30, min(300, 100_000 // max(len(low), 1)))):
            before = low.copy(), high.copy()
            box.cut_off(conic.cost, ceiling - conic.offset + 1e-15 * abs(conic.offset), low, high)
            if not box.enclose(conic.rows, conic.cones.layout, low, high, _PASSES):
                return *before, False
            if not thorough:
                break
            if not np.any(high - low < 0.999 * (before[1] - before[0])):
                return low, high, True
        return low, high, False

    def refocus(self, shrink: float, trust_primal: bool = False) -> None:
        """Take the scales and centres from the last iterate. No scale falls below `shrink` of what it was."""
        assert self.last is not None
        self.scale = np.maximum(np.abs(self.inside(self.last[0])), shrink * self.scale)
        self.recentre(trust_primal)

    def recentre(self, trust_primal: bool = False) -> None:
        assert self.last is not None
        x, y = self.inside(self.last[0]), self.last[1]
        previous = np.zeros(len(self.conic.cones.kind)) if self.centres is None else self.centres
        self.centres = centres_at(self.conic.rows, self.conic.cones.layout, x, y, previous, trust_primal)
