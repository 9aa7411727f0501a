"""Run the standard and the infeasible problems of the installed CVXPY's own test helpers through cs.solve.

    python -m validation.cvxpy_problems

The exit status is 1 if an answer is wrong, if a solve crashes, or if a refusal is not a documented limit.
"""

import inspect
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np
from cvxpy.tests import solver_test_helpers as helpers

import cvxsched as cs

RIGHT, LIMIT = "right", "a documented limit"
_UNBOUNDED = "docs/solve.md: an unbounded problem is refused, not proven unbounded"
_NO_REGION = "docs/solve.md: the nearly optimal points must stay in a bounded region"
LIMITS = {"lp_3": _UNBOUNDED, "lp_6": _UNBOUNDED, "lp_5": _NO_REGION}
_TWO_DIGITS = (
    "sdp_1 min",
    "sdp_1 max",
)  # are all that CVXPY records, so these are held against its own solve
_ARGUMENTS: dict[str, Any] = {"socp_3": [[0], [1]], "sdp_1": [["min"], ["max"]]}


class _Stated(Exception):
    """Carries a problem out of a test that was about to solve it."""


def _hand_over(problem: cp.Problem, *args: Any, **options: Any) -> None:
    raise _Stated(problem)


def problems() -> Iterator[tuple[str, cp.Problem, float | None]]:
    """Each with the optimum that CVXPY expects, if it states one."""
    for name, build in inspect.getmembers(helpers, inspect.isfunction):
        if build.__module__ == helpers.__name__:
            for arguments in _ARGUMENTS.get(name, [[]]):
                helper = build(*arguments)
                yield " ".join([name, *map(str, arguments)]), helper.prob, helper.expect_val
    for name, test in inspect.getmembers(helpers.StandardTestInfeasibleProblems, inspect.ismethod):
        try:
            with patch.object(cp.Problem, "solve", _hand_over):
                test(cp.CLARABEL)
        except _Stated as stated:
            problem = stated.args[0]
            yield name, problem, np.inf if isinstance(problem.objective, cp.Minimize) else -np.inf


def outcome(name: str, problem: cp.Problem, expected: float | None) -> str:
    """CVXPY states its optima to about four digits."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            cs.solve(problem)
    except cs.InfeasibleError:
        return RIGHT if problem.value == expected else "WRONG: called infeasible"
    except (cs.SolveError, cs.InputError) as error:
        return LIMIT if name in LIMITS else f"REFUSED: {error}"
    value, violation = problem.value, max([np.max(c.violation()) for c in problem.constraints], default=0.0)
    expected = (
        problem.solve(cp.CLARABEL if name in _TWO_DIGITS else None)
        if expected is None or name in _TWO_DIGITS
        else expected
    )
    if not np.isclose(value, expected, rtol=1e-4, atol=1e-4) or violation > 1e-5:
        return f"WRONG: {value:.9g} for {expected:.9g}, with a violation of {violation:.1e}"
    return RIGHT


def main() -> int:
    counts = Counter[str]()
    for name, problem, expected in problems():
        try:
            found = outcome(name, problem, expected)
        except Exception as error:
            found = f"CRASHED: {error!r}"
        counts[found.partition(":")[0]] += 1
        if found != RIGHT:
            print(f"{name}: {LIMITS[name] if found == LIMIT else found}")
    print(f"CVXPY {cp.__version__}:", ", ".join(f"{count} {found}" for found, count in counts.items()))
    return int(bool(counts.keys() - {RIGHT, LIMIT}))


if __name__ == "__main__":
    sys.exit(main())
