"""The one solve-then-prove loop. Its caller says when an answer is good enough."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from cvxsched.conic.backends import BACKENDS
from cvxsched.conic.form import EXPONENTIAL
from cvxsched.conic.search import Answer, Logs, Search
from cvxsched.conic.tangents import with_tangents

SOLVERS = tuple(BACKENDS)
_APPROXIMATE_FIRST: tuple[Logs, ...] = ("quadratic", "inner", "exact")
SMALL = 3000  # variables of a problem that is cheap to solve many times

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


def _steps(search: Search, solvers: Sequence[str], accuracy: float) -> Steps:
    early = solvers[: solvers.index("clarabel") + 1] if "clarabel" in solvers else solvers
    for solver in early:
        ladder = _rescaled(search, solver, accuracy)
        yield from islice(ladder, 2)
        if search.has_loose_limits():
            yield from _nearby(search, solver, accuracy)
        yield from ladder
    yield from _focused(search)
    yield from _nearby(search, "clarabel", accuracy)
    for solver in solvers[len(early) :]:
        yield from _rescaled(search, solver, accuracy)
    yield from _focused(search)
    yield from _nearby(search, "clarabel", accuracy)


def _over_many_slots(search: Search, accuracy: float) -> Steps:
    """Solvers stall on many exponential cones: solve inside them, recentre on the answer, and solve again."""
    for step in range(8):
        search.attempt("clarabel", "inner", accuracy if step == 0 else min(accuracy, 1e-9))
        yield
        scale = search.scale
        search.refocus(0.1)
        search.scale = scale if step == 0 else search.scale
    if len(search.conic.cost) <= SMALL:
        yield from _steps(search, [name for name in SOLVERS if name != "scs"], min(accuracy, 1e-9))


def _rescaled(search: Search, solver: str, accuracy: float) -> Steps:
    """One solver at the variables' reach, and then at the sizes of each answer in turn."""
    curved = search.conic.cones.count(EXPONENTIAL) > 0
    search.scale, search.centres = search.reach, None
    if not search.attempt(solver, "exact", accuracy):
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
    point = np.clip(known[0], search.low, search.high)
    for floor in (1e-3, 1e-6, 1e-9):
        y = np.zeros(len(search.conic.shift)) if search.answer.y is None else search.answer.y
        search.scale, search.centres, search.last = search.reach, None, (point, y)
        search.refocus(floor, trust_primal=True)
        for logs in _APPROXIMATE_FIRST if search.conic.cones.count(EXPONENTIAL) else ("exact",):
            if search.attempt("clarabel", logs, 1e-12):
                yield


def _nearby(search: Search, solver: str, accuracy: float) -> Steps:
    """A proof pays for rounding in proportion to its box, so go on among the points about as good as the best.

    Last, logarithms of almost exactly 1 are relaxed to their tangents, whose duals round less.
    """
    if (known := search.best_known) is None:
        return
    ceiling = known[1] + 1e-9 * max(abs(known[1]), search.negligible())
    near = Search(search.conic, search.box_below(ceiling, thorough=True)[:2], search.keep_fixed)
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
        relaxed = Search(with_tangents(search.conic, point), (near.low, near.high))
        for name in SOLVERS[:-1]:
            for _ in _rescaled(relaxed, name, accuracy):
                report(relaxed)
                yield
