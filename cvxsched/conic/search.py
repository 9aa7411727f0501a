"""One checked solve: it makes the attempts of a strategy in turn, and keeps the best point and bound."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.gap import Gap
from cvxsched.conic.proof import certificate
from cvxsched.conic.proof.rays import refutes
from cvxsched.conic.proof.region import Region
from cvxsched.conic.transforms.polish import snapped
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.settings import SETTINGS


class Iterate(NamedTuple):
    """A solver's primal and dual guess, judged against the true problem."""

    x: Array  # within the box
    y: Array
    value: float  # the objective at x
    size: float  # of the objective's terms there
    violation: float  # the worst, as a share of its row's size
    violation_cost: float  # what all the violations are worth at y
    solver: str

    @property
    def feasible(self) -> bool:
        return self.violation <= SETTINGS.violation

    @property
    def repaid(self) -> float:
        """The objective, without what the violations may have earned it."""
        return self.value + 2 * self.violation_cost

    @property
    def rank(self) -> tuple[bool, float]:
        return (False, self.repaid) if self.feasible else (True, self.violation)

    def gap_to(self, bound: float) -> Gap:
        return Gap(self.value, bound, self.size or math.inf, self.violation_cost)


class Answer(NamedTuple):
    """The best point and the best bound, which may come from different attempts."""

    bound: float = -math.inf  # no feasible point has a lower objective
    proof: Array | None = None  # the dual behind the bound, or behind `infeasible`
    best: Iterate | None = None
    last: Iterate | None = None
    infeasible: bool = False  # proven, and not reported by a solver
    tried: tuple[str, ...] = ()

    @property
    def feasible(self) -> bool:
        return self.best is not None and self.best.feasible

    @property
    def gap(self) -> Gap:
        if self.best is None or not self.best.feasible:
            return Gap(math.inf, self.bound, 0.0)
        return self.best.gap_to(self.bound)


class Budget(NamedTuple):
    attempts: float = math.inf
    deadline: float = math.inf  # of time.monotonic()


_NO_LIMIT = Budget()
Goal = Callable[[Answer], bool]
# An attempt works on a search, and yields whenever the answer may have improved. It yields nothing where it
# does not apply. A strategy is a table of attempts, each under its name.
Attempt = Callable[["Search"], Iterator[None]]
Strategy = Iterable[tuple[str, Attempt]]


class Search:
    """Callers use `run` and `suggest`, and read `answer`. The other methods are for the attempts."""

    def __init__(
        self,
        region: Region,
        strategy: Strategy,
        accuracy: float | None = None,
        start: Scaling | None = None,
        every_price: bool = False,
        negligible: float = math.inf,
    ) -> None:
        """The first attempt asks for `accuracy`, at the scaling `start`.

        With `every_price`, solvers also see the rows that the box makes needless, and so price them.
        `negligible` caps the size below which the objective counts as zero.
        """
        self.region = self.narrowed = region  # the second holds only points that could beat the best one
        self.conic, self.every_price = region.conic, every_price
        self.accuracy, self.deadline = accuracy or SETTINGS.accuracy, math.inf
        self.start = self.scaling = start or Scaling(region.extent)
        self.least_size = min(region.negligible(region.typical), negligible)
        self.answer = Answer(region.least_value, infeasible=region.empty)
        self._suggestion: tuple[Array, float] | None = None
        self._negligible = (math.inf, self.least_size)  # below that objective
        self._attempts = (name for name, attempt in strategy for _ in attempt(self))

    def run(self, goal: Goal, budget: Budget = _NO_LIMIT) -> Answer:
        """Make attempts until the answer meets the `goal`. A second call goes on where the first stopped."""
        self.deadline, made = budget.deadline, 0
        if self.answer.tried and goal(self.answer):
            return self.answer
        while not self.answer.infeasible and made < budget.attempts and time.monotonic() < budget.deadline:
            name = next(self._attempts, None)
            if name is None:
                break
            self.answer = self.answer._replace(tried=(*self.answer.tried, name))
            made += 1
            if not self.answer.infeasible and goal(self.answer):
                break
        return self.answer

    def suggest(self, x: Array, value: float) -> None:
        """Tell of a feasible point and its objective, around which a proof can then be sought."""
        if math.isfinite(value) and (self._suggestion is None or value <= self._suggestion[1]):
            self._suggestion = x, value

    @property
    def best_known(self) -> tuple[Array, float] | None:
        best = self.answer.best
        if self._suggestion is not None or best is None or not best.feasible:
            return self._suggestion
        return best.x, max(best.repaid, self.answer.bound)

    def negligible(self) -> float:
        """The size below which the objective counts as zero. A loose limit does not raise it."""
        known, (ceiling, size) = self.best_known, self._negligible
        if known is not None and known[1] < ceiling - size:
            near = self.region.below(known[1])
            size = near.negligible(self.region.typical)
            # Around an optimum of zero the box shrinks without end, which says nothing about sizes.
            loose = near.settled and 1e-30 * self.least_size < size < 1e-3 * self.least_size
            self._negligible = known[1], size if loose else self.least_size
        return self._negligible[1]

    def size_of(self, terms: float) -> float:
        """What a gap is relative to, where the objective's terms add up to `terms`."""
        return terms if terms >= self.least_size else max(terms, self.negligible())

    def measured(self, x: Array, y: Array, solver: str) -> Iterate:
        conic, x = self.conic, self.region.inside(x)
        violation, cost = certificate.violation(conic.rows, conic.cones.layout, x, y, self.region.typical)
        size = max(float(np.abs(conic.cost) @ np.abs(x)), self.least_size)
        return Iterate(x, y, float(conic.cost @ x) + conic.offset, size, violation, cost, solver)

    def without_crumbs(self, guess: Iterate) -> Iterate:
        """Solvers stop just short of the limits that they press on. Go all the way, if no worse."""
        x = snapped(guess.x, self.region.low, self.region.high, self.scaling.sizes)
        moved = self.measured(x, guess.y, guess.solver)
        as_feasible = moved.violation <= max(guess.violation, SETTINGS.violation)
        as_good = moved.repaid <= guess.repaid + SETTINGS.violation * guess.size
        return moved if as_feasible and as_good else guess

    def judge(self, guess: Iterate) -> Gap:
        """Keep what is better. Returns how far this guess is from proving itself optimal."""
        region, best = self.region, self.answer.best
        if best is None or guess.rank < best.rank:
            best = guess
        self.answer = self.answer._replace(best=best, last=guess)
        bound = self.narrowed.bound_from(guess.y, guess.value + guess.size)
        self.raise_bound(bound, guess.y)
        if not best.feasible and refutes(self.conic, guess.y, region.low, region.high, region.guess):
            self.answer = self.answer._replace(infeasible=True, proof=guess.y)
        return guess.gap_to(bound)

    def raise_bound(self, bound: float, proof: Array | None) -> None:
        if bound > self.answer.bound:
            self.answer = self.answer._replace(bound=bound, proof=proof)

    def narrow(self, region: Region) -> None:
        """Prove bounds over a smaller region from now on, and see what the duals so far prove over it."""
        answer = self.answer
        if region.empty:
            self.raise_bound(region.ceiling, answer.proof)
            return
        self.narrowed = region
        self.raise_bound(region.least_value, answer.proof)
        for guess in (answer.best, answer.last):
            if guess is not None:
                self.raise_bound(region.bound_from(guess.y, math.inf), guess.y)
