"""The attempts from which the strategies are made."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cvxsched.conic.form import EXPONENTIAL
from cvxsched.conic.proof import box
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.search import Search
from cvxsched.conic.solvers.backends import Request, backend
from cvxsched.conic.transforms.inner import Inner, inner_approximation
from cvxsched.conic.transforms.polish import rebalanced
from cvxsched.conic.transforms.scaling import (
    Presolve,
    Scaled,
    Scaling,
    centres_at,
    rescale,
    within_logarithms,
)
from cvxsched.settings import SETTINGS

Focus = Callable[[Search], Scaling | None]  # where an attempt looks for the answer; None if it does not apply


def at_start(search: Search) -> Scaling:
    return search.start


def at_narrowed_box(search: Search) -> Scaling:
    return Scaling(search.narrowed.extent)


def at_guessed_sizes(search: Search) -> Scaling | None:
    region = search.narrowed
    return None if np.array_equal(region.typical, region.extent) else Scaling(region.typical)


def at_typical_sizes(search: Search) -> Scaling:
    return Scaling(search.narrowed.typical)


def at_faint_logarithms(search: Search) -> Scaling | None:
    """Where time costs next to nothing, a crumb of energy takes all of it, and its logarithm is faint."""
    conic, sizes = search.conic, search.narrowed.extent
    _, _, kind, start, _, _ = conic.cones.layout
    of_rows, centres = row_sizes(conic.rows, sizes), np.zeros(len(kind))
    first = start[kind == EXPONENTIAL]
    centres[kind == EXPONENTIAL] = np.isclose(of_rows[first + 2], of_rows[first + 1], SETTINGS.negligible, 0)
    return Scaling(sizes, centres) if centres.any() else None


def at_last_answer(floor: float, afresh: bool = False) -> Focus:
    """No size falls below `floor` times what it was in the last attempt, or with `afresh` in the first."""

    def focus(search: Search) -> Scaling | None:
        conic, last = search.conic, search.answer.last
        if last is None:
            return None
        before = search.start if afresh else search.scaling
        centres = centres_at(conic, last.x, last.y, search.scaling.centres)
        return Scaling(np.maximum(np.abs(last.x), floor * before.sizes), centres)

    return focus


def at_best_point(floor: float) -> Focus:
    """For a dual that proves the best known point optimal, every cone is made accurate there."""

    def focus(search: Search) -> Scaling | None:
        if search.best_known is None:
            return None
        x = search.narrowed.inside(search.best_known[0])
        y = np.zeros(len(search.conic.shift)) if search.answer.best is None else search.answer.best.y
        centres = centres_at(search.conic, x, y, None, trust_primal=True)
        return Scaling(np.maximum(np.abs(x), floor * search.narrowed.extent), centres)

    return focus


@dataclass(frozen=True)
class Solve:
    """One call of a solver.

    A `quick` one takes short cuts that nearly always do no harm, but may hide infeasibility. With `inner`,
    second-order cones stand in for the exponential ones. `finest` caps the accuracy that is asked for.
    """

    focus: Focus
    solver: str = "clarabel"
    finest: float = np.inf
    quick: bool = False
    inner: bool = False

    def __call__(self, search: Search) -> Iterator[None]:
        scaling = self.focus(search)
        if scaling is None:
            return
        scaled, inner = self._posed(search, scaling)
        conic, seconds = scaled.conic, max(search.deadline - time.monotonic(), 1e-3)
        if len(conic.cost) and len(conic.shift):
            request = Request(min(search.accuracy, self.finest), seconds, self.quick)
            found = backend(self.solver)(conic, request)
        else:
            found = np.zeros(len(conic.cost)), np.zeros(len(conic.shift))
        if found is None:  # the solver does not take these cones, or not so many
            return
        x, y = scaled.invert(*found)
        if inner is not None:
            x, y = inner.invert(x, y)
        search.scaling = scaling
        search.judge(search.without_crumbs(search.measured(x, y, self.solver)))
        yield

    def _posed(self, search: Search, scaling: Scaling) -> tuple[Scaled, Inner | None]:
        conic, region = search.conic, search.narrowed
        low, high, sizes = region.low, region.high, scaling.sizes
        presolve = Presolve.INACTIVE if self.quick else Presolve.IMPLIED
        if search.every_price:
            presolve = Presolve.NONE
        else:
            sizes = np.where(region.pinned, 0.0, sizes)
        if not conic.cones.count(EXPONENTIAL):
            return rescale(conic, low, high, Scaling(sizes), presolve), None
        if not self.inner:
            sizes = within_logarithms(conic.rows, conic.cones.layout, sizes, low, high)
            return rescale(conic, low, high, Scaling(sizes, scaling.centres), presolve), None
        closed = box.closed_cones(conic.rows, conic.cones.layout, low, high)
        inner = inner_approximation(conic, np.where(sizes > 0, sizes, np.abs(low)), scaling.centres, closed)
        free = np.full(len(inner.new_sizes), np.inf)
        low, high, sizes = np.append(low, -free), np.append(high, free), np.append(sizes, inner.new_sizes)
        return rescale(inner.conic, low, high, Scaling(sizes), presolve), inner


def at_rest(search: Search) -> Iterator[None]:
    """Where nothing can be gained, as with empty queues, the box alone proves that doing least is best."""
    conic, region = search.conic, search.region
    x = region.inside(np.zeros(len(conic.cost)))
    if conic.cost @ x + conic.offset <= region.least_value:
        guess = search.measured(x, np.zeros(len(conic.shift)), "box")
        if guess.violation == 0:
            search.judge(guess)
            yield


def narrow(search: Search) -> Iterator[None]:
    """A proof pays for a dual's errors in proportion to its box, so keep only what may beat the best."""
    if search.best_known is None:
        return
    value = search.best_known[1]
    search.narrow(search.narrowed.below(value + SETTINGS.accuracy * max(abs(value), search.negligible())))
    conic, region, last = search.conic, search.narrowed, search.answer.last
    if last is not None:
        y = rebalanced(conic.cost, conic.rows, conic.cones.layout, last.y, region.low, region.high)
        search.raise_bound(region.bound_from(y, np.inf), y)
    yield
