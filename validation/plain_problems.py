"""Solve random problems with known optima, in wild units, by cs.solve and by plain problem.solve().

    python -m validation.plain_problems --problems 2000

The exit status is 1 if cs.solve gives a wrong answer, or answers fewer than 98%.
"""

import argparse
import io
import sys
import time
import warnings
from contextlib import redirect_stdout

import cvxpy as cp
import numpy as np
import pandas as pd

import cvxsched as cs
from cvxsched.progress import tracked
from validation.known_optima import Known, known_problem

RIGHT, ROUGH, WRONG, REFUSED, UNSUPPORTED = OUTCOMES = (
    "within 1e-6",
    "within 1e-3",
    "wrong",
    "no answer",
    "cone not taken",
)
CHECKED = "cs.solve"
METHODS = (CHECKED, cp.CLARABEL, cp.ECOS, cp.SCS)
_LIMITS = {cp.SCS: {"time_limit_secs": 0.2}}  # its own limit would make the comparison take hours
_MISSING_CONES = "cannot solve this problem"


def _graded(known: Known, value: float) -> str:
    """By the worse of the value's error and the point's violation."""
    error = max(abs(value / known.optimum - 1), known.outside(known.variable.value))
    return RIGHT if error <= 1e-6 else ROUGH if error <= 1e-3 else WRONG


def checked(known: Known) -> str:
    """Whatever breaks a promise is wrong: a rough value, a false bound, a claim of infeasibility."""
    try:
        solution = cs.solve(known.problem)
    except cs.SolveError:
        return REFUSED
    except cs.InfeasibleError:
        return WRONG
    rounding = 1e-12 * known.terms  # of the problem's own data
    kept = abs(solution.value - known.optimum) <= 1e-7 * abs(known.optimum) + rounding
    true_bound = solution.bound <= known.optimum + rounding
    return RIGHT if kept and true_bound and _graded(known, solution.value) == RIGHT else WRONG


def unchecked(known: Known, solver: str) -> str:
    """A status of optimal, infeasible or unbounded is an answer. An inaccurate one is none."""
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            known.problem.solve(solver=solver, **_LIMITS.get(solver, {}))
        except (cp.SolverError, ValueError) as error:
            return UNSUPPORTED if _MISSING_CONES in str(error) else REFUSED
        except BaseException as error:  # a panic in Clarabel is no Exception
            if type(error).__name__ != "PanicException":
                raise
            return REFUSED
        if known.problem.status == cp.OPTIMAL:
            return _graded(known, known.problem.value)
    return WRONG if known.problem.status in (cp.INFEASIBLE, cp.UNBOUNDED) else REFUSED


def outcomes(problems: int, seed: int, methods: list[str]) -> pd.DataFrame:
    rows = []
    for index in tracked(range(problems), "solving", problems):
        known = known_problem(seed, index)
        for method in methods:
            started = time.process_time()
            outcome = checked(known) if method == CHECKED else unchecked(known, method)
            rows.append((index, known.family, known.limits, method, outcome, time.process_time() - started))
    return pd.DataFrame(rows, columns=["problem", "family", "limits", "method", "outcome", "seconds"])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    if arguments.problems < 1 or arguments.seed < 0:
        parser.error("--problems must be at least 1, and --seed at least 0")
    methods = [name for name in arguments.methods if name in (CHECKED, *cp.installed_solvers())]
    found = outcomes(arguments.problems, arguments.seed, methods)
    table = pd.crosstab(found["method"], found["outcome"]).reindex(columns=list(OUTCOMES), fill_value=0)
    table["CPU seconds"] = found.groupby("method")["seconds"].sum().round(1)
    print(table.loc[methods].to_string(), end="\n\n")
    if CHECKED not in methods:
        return 0
    ours = found[found["method"] == CHECKED]
    print(pd.crosstab(ours["family"], [ours["outcome"], ours["limits"]]).to_string())
    if len(missed := ours[ours["outcome"] != RIGHT]):
        print("\nNot answered, or wrong:", ", ".join(map(str, missed["problem"])))
    return int((ours["outcome"] == WRONG).any() or (ours["outcome"] == RIGHT).mean() < 0.98)


if __name__ == "__main__":
    sys.exit(main())
