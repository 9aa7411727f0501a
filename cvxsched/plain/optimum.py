"""The best point of a plain problem. Its error is relative to the answer itself."""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.search import Search
from cvxsched.conic.strategy import SOLVERS
from cvxsched.conic.transforms.sizes import typical_sizes
from cvxsched.errors import InputError
from cvxsched.plain.model import WEIGHTS, PlainModel
from cvxsched.solving.branching import solve_binary
from cvxsched.solving.feasibility import TOLERANCE, Point
from cvxsched.solving.incumbent import BestKnown

NODE_LIMIT = 10_000  # without a deadline
_ROUNDING = 1e-15
_FAR = 1e-3
_MOST_STEPS = 60  # for a ratio


class Optimum(BestKnown):
    model: PlainModel

    def __init__(self, model: PlainModel, given: Point, deadline: float = np.inf) -> None:
        conic = model.conic(given)
        self._typical, self._constant = typical_sizes(conic), model.constant(given)
        super().__init__(model, given, Search(conic, typical=self._typical))
        self.search.deadline = deadline

    def stated(self, value: float) -> float:
        return self.model.goal.sign * (value + self._constant) + 0.0

    @property
    def gap(self) -> float:
        """How far the optimum can be from the value."""
        return abs(self.bound - self.value) + self.doubt if self.decisions else np.inf

    @property
    def scale(self) -> float:
        """The size of the objective's terms, which they have even where their sum is zero."""
        conic = self.search.conic
        return (
            max(self._terms, float(np.abs(conic.cost) @ self._typical))
            + abs(conic.offset)
            + abs(self._constant)
        )

    @property
    def may_be_zero(self) -> bool:
        rounding = _ROUNDING * (self._terms + abs(self._constant))
        ends = self.value - self.doubt - rounding, max(self.bound, self.value) + rounding
        return bool(self.decisions) and ends[0] <= -self._constant <= ends[1]

    def _own_size(self, value: float) -> float:
        """The answer; or where a constant makes up most of it, the terms that vary."""
        varying = max(self._terms, 1e3 * self.search.least_size, 8 * _ROUNDING * abs(value) / 1e-7)
        return min(abs(value + self._constant), varying) if self.search.conic.cost.any() else np.inf

    def size(self, value: float) -> float:
        return max(self._own_size(value), 1e-6 * self.scale * self.may_be_zero, 1e-300)

    def proven(self, tolerance: float) -> bool:
        return bool(self.decisions) and self.gap <= tolerance * self._own_size(self.value)

    def near_zero(self, tolerance: float) -> bool:
        """An optimum that cannot be told from zero has no relative error. It is held against its terms."""
        return self.may_be_zero and self.gap <= max(tolerance / 100, 1e-9) * self.scale

    def _feasible_near(self, x: Array, y: Array) -> Iterator[tuple[Point, float]]:
        """Shrinking mends only limits on a resource, so any violation left is charged at dual prices."""
        feasibility, conic = self.model.feasibility, self.search.conic
        found = self.model.decisions(x)
        found = {name: decision.nearest(found[name]) for name, decision in feasibility.decisions.items()}
        # What a residual of 1 is worth at most. A formula's size can be several times that of its rows.
        worth = 10 * max(
            float(np.abs(y) @ row_sizes(conic.rows, np.abs(x))), float(np.abs(conic.cost) @ np.abs(x))
        )
        values = self.given | found
        if (residual := feasibility.worst(values)[0]) <= TOLERANCE:
            doubt = residual * worth
            if doubt > 1e-9 * abs(self.model.objective(values)):
                doubt = min(
                    doubt, self.search.violation(x, y)[1] + residual * abs(self.model.objective(values))
                )
            yield values, doubt
            if doubt <= 1e-9 * abs(self.model.objective(values)):
                return
        elif residual > _FAR and self.search.violation(x, y)[0] > _FAR and self.decisions:
            return  # mending a point this far off would not beat the one that is known
        elif quiet := self.without_noise(found, 1e-7):
            values = self.given | quiet
            yield values, feasibility.worst(values)[0] * worth
        if (residual := feasibility.mend(values := dict(values))) <= TOLERANCE:
            yield values, residual * worth

    def _branch(self, tolerance: float, solvers: Sequence[str], thorough: bool) -> None:
        """The tree's tolerance is relative to the objective's terms, so it may need a second, finer pass."""
        model, deadline, asked = self.model, self.search.deadline, tolerance
        for _ in range(2):
            bound = self.answer.bound
            answer = solve_binary(
                self.search.conic,
                model.whole_columns,
                asked,
                solvers,
                NODE_LIMIT if deadline == np.inf else 2**62,
                thorough,
                ranges=model.whole_ranges,
                typical=self._typical,
                deadline=deadline,
            )
            answer.bound = max(answer.bound, bound)
            self.take(answer)
            if self.proven(tolerance) or not self.gap <= 1e-4 * answer.size or time.monotonic() >= deadline:
                return
            asked = max(tolerance * min(self._own_size(self.value) / answer.size, 1) / 4, 1e-12)
            thorough = True


class _Step(Optimum):
    """Maximise `a * numerator - b * denominator`, accurately in terms of each, or prove it not positive."""

    def _own_size(self, value: float) -> float:
        return self._terms / 2 if self.search.conic.cost.any() else np.inf

    def proven(self, tolerance: float) -> bool:
        return super().proven(tolerance) or (self.bound < 0 and bool(self.decisions))


class RatioOptimum(Optimum):
    """Dinkelbach's method: no ratio is above r if `numerator - r * denominator` is proven never positive."""

    def __init__(self, model: PlainModel, given: Point, deadline: float = np.inf) -> None:
        super().__init__(model, given, deadline)
        self.stepwise, self._bound, self._deadline = False, np.inf, deadline
        self.step: Optimum = self

    @property
    def bound(self) -> float:
        return self._bound

    @property
    def scale(self) -> float:
        return 0.0

    def _own_size(self, value: float) -> float:
        return min(abs(value), abs(value + self._constant))

    def take(self, answer: object) -> None:
        """Each step has taken its own answers."""

    def solve(self, tolerance: float, solvers: Sequence[str] = SOLVERS, thorough: bool = False) -> None:
        sign, denominator = self.model.goal.sign, self.model.goal.parts[1]

        def step(*weights: float) -> Optimum:
            self.step = found = _Step(self.model, self.given | {WEIGHTS: np.array(weights)}, self._deadline)
            share = self._own_size(self.value) / abs(self.value) if 0 < abs(self.value) < np.inf else 1.0
            found.solve(tolerance * share / 4, solvers, thorough)
            self.answer = found.answer
            if found.decisions:
                values = self.given | found.decisions
                value, residual = self.model.objective(values), self.model.feasibility.worst(values)[0]
                if np.isfinite(value):
                    # Without the ratio's own prices, what a violation is worth is not known.
                    doubt = (
                        found.doubt / self.model.parts(values)[1]
                        if weights[0]
                        else 1e3 * residual * abs(value)
                    )
                    if value - 2 * doubt > self.value - 2 * self.doubt:
                        self.decisions, self.value, self.solver = found.decisions, value, found.solver
                        self.doubt = doubt
            return found

        if self.proven(tolerance) or not step(0.0, 0.0).decisions:
            return
        if (
            denominator.is_convex()
            and not denominator.is_nonneg()
            and self.search.low[self.model.ends[1]] < 0
        ):
            least = step(0.0, 1.0)
            if not least.bound <= 1e-9 * least.scale:
                raise InputError(
                    "The denominator of the ratio may be negative. Add a limit that keeps it positive."
                )
        if not self.decisions:
            step(1.0, 0.0) if sign > 0 else step(0.0, -1.0)
        for _ in range(_MOST_STEPS if self.decisions else 0):
            before = self.value - 2 * self.doubt
            level = self.value + 0.6 * tolerance * self._own_size(self.value)
            if sign * level < 0 and not denominator.is_affine():  # the step would not be concave
                level = 0.0
            if step(1.0, level).bound <= 0:
                self._bound = min(self._bound, level)
            if self.proven(tolerance) or self.value - 2 * self.doubt <= before:
                break


def optimum_of(model: PlainModel, given: Point, deadline: float = np.inf) -> Optimum:
    return (RatioOptimum if model.goal.is_ratio else Optimum)(model, given, deadline)
