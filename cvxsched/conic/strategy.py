"""The one solve-then-prove loop. Its caller says when an answer is good enough."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import EXPONENTIAL, Conic
from cvxsched.conic.proof import box
from cvxsched.conic.search import Answer, Logs, Search
from cvxsched.conic.solvers.backends import BACKENDS
from cvxsched.conic.solvers.interior.following import followed
from cvxsched.conic.transforms.tangents import with_tangents

SOLVERS = tuple(BACKENDS)
_ACCURATE = tuple(name for name in SOLVERS if name != "scs")  # a first-order method takes too long to be so
_MOST_OPEN = 1000  # sides of a box that are closed by one solve each
_APPROXIMATE_FIRST: tuple[Logs, ...] = ("quadratic", "inner", "exact")
SMALL = 3000  # variables of a problem that is cheap to solve many times
_MOST_PATHS, _OUTGROWN = 3, 1e3  # a path is followed again if its answer is that many times its scales

Steps = Iterator[None]  # each makes one attempt


def solve_until_proven(
    search: Search,
    done: Callable[[Answer], bool],
    accuracy: float = 1e-9,
    solvers: Sequence[str] = SOLVERS,
    *,
    many_slots: bool = False,
    deadline: float = np.inf,
) -> Answer:
    """Make attempts, asking solvers for `accuracy`, until the answer is `done` or none is left.

    `done` is asked after each attempt. A second call on the same search goes on where the first one stopped.
    """
    search.deadline = deadline
    if search.steps is None:
        search.steps = _over_many_slots(search, accuracy) if many_slots else _steps(search, solvers, accuracy)
    while not search.answer.infeasible and time.monotonic() < deadline:
        if next(search.steps, False) is False or search.answer.infeasible or done(search.answer):
            break
    return search.answer


def open_together(searches: Sequence[Search], accuracy: float) -> None:
    """Solve the first attempts ahead, stage by stage, so that each stage's code stays in the cache."""
    searches = [search for search in searches if not search.answer.infeasible]
    for search, posed in [(search, search.posed("exact", quick=True)) for search in searches]:
        search.opening = posed, search.solved(posed, SOLVERS[0], accuracy, quick=True)


def _steps(search: Search, solvers: Sequence[str], accuracy: float) -> Steps:
    early = solvers[: solvers.index("clarabel") + 1] if "clarabel" in solvers else solvers
    for solver in early:
        ladder = _rescaled(search, solver, accuracy)
        yield from islice(ladder, 2)
        yield from _enclosed(search, solver)
        if search.has_loose_limits():
            yield from _nearby(search, solver, accuracy)
        yield from ladder
        if not np.array_equal(search.usual, search.reach):
            yield from _rescaled(search, solver, accuracy, search.usual)
        yield from _enclosed(search, solver)
    yield from _focused(search)
    yield from _nearby(search, "clarabel", accuracy)
    for solver in solvers[len(early) :]:
        yield from _rescaled(search, solver, accuracy)
        yield from _enclosed(search, solver)
    yield from _focused(search)
    yield from _nearby(search, "clarabel", accuracy)


def _over_many_slots(search: Search, accuracy: float) -> Steps:
    """A large problem goes to the method that is made for it, and to Clarabel if that falls short.

    Clarabel often stalls on many exponential cones, but near enough to show where each must be accurate. So
    it solves inside the cones around those centres, recentres on the answer, and solves again.
    """
    large = len(search.conic.cost) > SMALL
    for _ in range(_MOST_PATHS if large else 0):
        yield from followed(search, 30 * accuracy)
        if search.last is None or np.all(np.abs(search.inside(search.last[0])) <= _OUTGROWN * search.scale):
            break
        search.refocus(1.0)  # the scales may come from a run that starved what the optimum feeds
    usual = search.scale
    for step in range(8):
        search.attempt("clarabel", "inner", min(accuracy, 1e-9) if step else accuracy)
        yield
        if large and 1 <= step <= 3:  # a scale far below its box magnifies the dual's error
            search.scale = usual
        search.refocus(0.1) if step or large else search.recentre()
    if not large:
        yield from _steps(search, _ACCURATE, min(accuracy, 1e-9))


def _rescaled(search: Search, solver: str, accuracy: float, start: Array | None = None) -> Steps:
    """One solver at the variables' reach or at `start`, and then at the sizes of each answer in turn."""
    curved = search.conic.cones.count(EXPONENTIAL) > 0
    search.scale, search.centres = search.reach if start is None else start, None
    if not search.attempt(solver, "exact", accuracy, quick=not search.answer.attempts):
        return
    yield
    for step in range(8):
        search.refocus(1e-2)
        if search.attempt(solver, _APPROXIMATE_FIRST[step % 3] if curved else "exact", accuracy / 10):
            yield


def _focused(search: Search) -> Steps:
    """Look for a dual that proves the best known point optimal, with every cone made accurate there."""
    if (known := search.best_known) is None:
        return
    point = search.inside(known[0])
    for floor in (1e-3, 1e-6, 1e-9):
        y = np.zeros(len(search.conic.shift)) if search.answer.y is None else search.answer.y
        search.scale, search.centres, search.last = search.reach, None, (point, y)
        search.refocus(floor, trust_primal=True)
        for logs in _APPROXIMATE_FIRST if search.conic.cones.count(EXPONENTIAL) else ("exact",):
            if search.attempt("clarabel", logs, 1e-12):
                yield


def _enclosed(search: Search, solver: str) -> Steps:
    """Bound the variables whose limits are missing or loose, where intervals alone cannot.

    Draw a trial box around the best point. The points that are about as good form a convex set. If that set
    meets the box, and is proven not to touch a trial side, then all of it lies inside.
    """
    if search.typical is None or search.enclosure is not None or (known := search.best_known) is None:
        return
    conic, point, sizes = search.conic, known[0], np.maximum(np.abs(known[0]), search.usual)
    ceiling = known[1] + 1e-3 * max(float(np.abs(conic.cost) @ np.abs(point)), 1e3 * search.least_size)
    low, high, _ = search.box_below(ceiling, thorough=True)
    radius = 1e3 * sizes
    trial = {1.0: low < point - radius, -1.0: high > point + radius}
    if not 0 < sum(map(np.count_nonzero, trial.values())) <= _MOST_OPEN:
        return
    low, high = np.maximum(low, point - radius), np.minimum(high, point + radius)
    below = conic.with_inequalities(-conic.cost[None], np.array([ceiling - conic.offset]))
    if not _keeps_off_the_sides(below, point, radius, trial, (low, high), solver, search.deadline):
        return
    search.enclosure = (ceiling, low, high)
    for y in (search.answer.y, search.last and search.last[1]):
        if y is not None and (bound := search.bound_from(y, ceiling) + conic.offset) > search.answer.bound:
            search.answer.bound, search.proof = bound, y
    yield


def _keeps_off_the_sides(
    conic: Conic,
    point: Array,
    radius: Array,
    trial: dict[float, Array],
    bounds: tuple[Array, Array],
    solver: str,
    deadline: float,
) -> bool:
    """Push each variable toward its trial sides, lower (1) or upper (-1), and shrink `bounds` in place."""
    met = False
    for sign, side in zip(trial, bounds, strict=True):
        for j in np.flatnonzero(trial[sign]):
            if not box.tighten(conic.rows, conic.cones.layout, *bounds, 4):
                return False
            clear = sign * point[j] - 0.9 * radius[j]
            if met and sign * side[j] > clear:
                continue
            push = Search(replace(conic, cost=sign * (np.arange(len(point)) == j), offset=0.0), bounds)
            push.reach = push.usual = np.minimum(push.reach, 1e-3 * radius)

            def done(answer: Answer, clear: float = clear, met: bool = met) -> bool:
                return (answer.bound > clear and (met or answer.feasible)) or len(answer.attempts) >= 4

            answer = solve_until_proven(push, done, 1e-8, [solver], deadline=deadline)
            met = met or answer.feasible
            if answer.infeasible or not (met and answer.bound > clear):
                return False
            side[j] = sign * min(answer.bound, sign * point[j])
    return True


def _nearby(search: Search, solver: str, accuracy: float) -> Steps:
    """A proof pays for rounding in proportion to its box, so go on among the points near the best in value.

    Last, logarithms of almost exactly 1 are relaxed to their tangents, whose duals round less.
    """
    if (known := search.best_known) is None:
        return
    ceiling = known[1] + 1e-9 * max(abs(known[1]), search.negligible())
    bounds = search.box_below(ceiling, thorough=True)[:2]
    near = Search(search.conic, bounds, search.keep_fixed, typical=search.typical)
    near.suggestion, near.deadline = known, search.deadline

    def report(source: Search) -> None:
        bound = ceiling if source.answer.infeasible else min(source.answer.bound, ceiling)
        search.answer.bound = max(search.answer.bound, bound)
        if source is near and near.last is not None:
            search.last = near.last
            search.judge(*near.last, near.answer.attempts[-1] if near.answer.attempts else solver)
        search.answer.attempts += source.answer.attempts[-1:]

    report(near)
    yield
    for steps in (_rescaled(near, solver, accuracy), _focused(near)):
        while not near.answer.infeasible and next(steps, False) is not False:
            report(near)
            yield
    if search.conic.cones.count(EXPONENTIAL) and not near.answer.infeasible:
        point = known[0] if near.answer.x is None else near.answer.x
        relaxed = Search(with_tangents(search.conic, point), (near.low, near.high), typical=search.typical)
        for name in _ACCURATE:
            for _ in _rescaled(relaxed, name, accuracy):
                report(relaxed)
                yield
