"""The strategies: which attempts are made at a conic problem, and in what order."""

from collections.abc import Sequence
from functools import cache
from itertools import chain

from cvxsched.conic.attempts import (
    Solve,
    at_best_point,
    at_faint_logarithms,
    at_guessed_sizes,
    at_last_answer,
    at_narrowed_box,
    at_start,
    at_typical_sizes,
    narrow,
)
from cvxsched.conic.enclosure import Enclose
from cvxsched.conic.following import FollowPath, if_outgrown
from cvxsched.conic.form import SEMIDEFINITE, Conic
from cvxsched.conic.search import Strategy
from cvxsched.conic.solvers.backends import BACKENDS, MATRIX_PATH
from cvxsched.settings import SETTINGS

SOLVERS = tuple(BACKENDS)


def general(solvers: Sequence[str] = SOLVERS) -> Strategy:
    """For one slot, or a plain problem. The first attempt nearly always settles it."""
    for solver in solvers:
        for name, attempt in _with_one_solver(solver, SETTINGS.fine_accuracy):
            yield f"{solver}, {name}", attempt


@cache
def _with_one_solver(solver: str, fine: float) -> Strategy:
    refocused = Solve(at_last_answer(1e-2), solver, fine)
    refocused_inside = Solve(at_last_answer(1e-2), solver, fine, inner=True)
    enclose = Enclose(refocusing(solver))
    return [
        ("quick", Solve(at_start, solver, quick=True)),
        ("narrow the box", narrow),
        ("with faint logarithms", Solve(at_faint_logarithms, solver)),
        ("in the narrowed box", Solve(at_narrowed_box, solver, fine)),
        ("enclose", enclose),
        ("refocused", refocused),
        ("narrow the box", narrow),
        ("refocused, inner cones", refocused_inside),
        ("refocused", refocused),
        ("at the guessed sizes", Solve(at_guessed_sizes, solver)),
        ("refocused", refocused),
        ("enclose", enclose),
        ("narrow the box", narrow),
        ("at the best point", Solve(at_best_point(1e-3), solver, fine)),
        ("at the best point, inner cones", Solve(at_best_point(1e-6), solver, fine, inner=True)),
        ("narrow the box", narrow),
    ]


def suited_to(conic: Conic, solvers: Sequence[str] = SOLVERS) -> Strategy:
    """Unless solvers were chosen, a semidefinite problem goes first to the method that is made for it."""
    if len(solvers) == 1 or not conic.cones.count(SEMIDEFINITE):
        return general(solvers)
    first = [(f"{MATRIX_PATH}, {name}", attempt) for name, attempt in _on_matrices()]
    # Enclosing takes many solves, so Clarabel has its turn before, if the problem is small enough for it.
    enclose: Strategy = [
        (f"{MATRIX_PATH}, enclose", Enclose(refocusing(MATRIX_PATH))),
        ("narrow the box", narrow),
    ]
    return chain(first, general(solvers[:1]), enclose, general(solvers[1:]))


def _on_matrices() -> Strategy:
    fine = SETTINGS.fine_accuracy
    return [
        ("as given", Solve(at_start, MATRIX_PATH)),
        ("narrow the box", narrow),
        ("refocused", Solve(at_last_answer(1e-2), MATRIX_PATH, fine)),
        ("narrow the box", narrow),
        ("at typical sizes", Solve(at_typical_sizes, MATRIX_PATH, fine)),
        ("narrow the box", narrow),
    ]


def refocusing(solver: str = "clarabel") -> Strategy:
    """A few attempts that leave the box as it is, so that their duals are those of the whole problem."""
    refocused = Solve(at_last_answer(1e-2), solver, SETTINGS.fine_accuracy)
    return [(f"{solver}, as given", Solve(at_start, solver)), *[(f"{solver}, refocused", refocused)] * 3]


def over_many_slots(conic: Conic, for_schedule: bool = False) -> Strategy:
    """Clarabel often stalls on many exponential cones, so it gets second-order ones that lie inside them.

    A large problem goes first to the method that is made for it.
    """
    inside = "clarabel, inner cones", Solve(at_start, inner=True)
    accuracy = SETTINGS.accuracy
    refocused = "clarabel, inner cones refocused", Solve(at_last_answer(0.1), finest=accuracy, inner=True)
    if is_small(conic):
        recentred = "clarabel, inner cones recentred", Solve(at_last_answer(1.0), finest=accuracy, inner=True)
        accurate = [name for name in SOLVERS if name != "scs"]  # a first-order method would take too long
        return [inside, recentred, *[refocused] * 4, *general(accurate)]
    paths = [
        ("interior path", FollowPath(at_start, for_schedule)),
        *[("interior path, at larger sizes", FollowPath(if_outgrown, for_schedule))] * 2,
    ]
    if conic.rows_with_inner_cones > SETTINGS.one_solve_rows:  # Clarabel would not fit in memory
        return paths
    # A size far below its box magnifies the dual's error, so these attempts do not keep shrinking them.
    afresh = Solve(at_last_answer(0.1, afresh=True), finest=accuracy, inner=True)
    return [
        *paths,
        ("clarabel, inner cones", Solve(lambda search: search.scaling, inner=True)),
        *[("clarabel, inner cones refocused", afresh)] * 4,
        *[refocused] * 3,
    ]


def is_small(conic: Conic) -> bool:
    return len(conic.cost) <= SETTINGS.small_problem
