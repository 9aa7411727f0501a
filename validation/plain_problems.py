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
from validation.known_optima import Known, known_problem

RIGHT, ROUGH, WRONG, REFUSED, UNSUPPORTED = OUTCOMES = (
    "within 1e-6",
    "within 1e-3",
    "wrong",
    "no answer",
    "cone not taken",
)
_MISSING_CONES = "cannot solve this problem"


def _graded(known: Known, value: float) -> str:
    """By the worse of the value's error and the point's violation."""
    error = max(abs(value / known.optimum - 1), known.outside(known.variable.value))
    return RIGHT if error <= 1e-6 else ROUGH if error <= 1e-3 else WRONG


def checked(known: Known) -> str:
    """Anything short of what cs.solve promises is wrong: a rough value, a false bound, a claim of infeasibility."""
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
    """A status of optimal, infeasible or unbounded is an answer. One that admits to being inaccurate is none."""
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            known.problem.solve(solver=solver)
        except (cp.SolverError, ValueError) as error:
            return UNSUPPORTED if _MISSING_CONES in str(error) else REFUSED
        except BaseException as error:  # a panic in Clarabel is no Exception
            if type(error).__name__ != "PanicException":
                raise
            return REFUSED
        if known.problem.status == cp.OPTIMAL:
            return _graded(known, known.problem.value)
    return WRONG if known.problem.status in (cp.INFEASIBLE, cp.UNBOUNDED) else REFUSED


def outcomes(problems: int, seed: int, rivals: list[str]) -> pd.DataFrame:
    rows = []
    for index in range(problems):
        for method in ("cs.solve", *rivals):
            known, started = known_problem(seed, index), time.process_time()
            outcome = checked(known) if method == "cs.solve" else unchecked(known, method)
            rows.append((index, known.family, known.limits, method, outcome, time.process_time() - started))
    return pd.DataFrame(rows, columns=["problem", "family", "limits", "method", "outcome", "seconds"])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--alone", action="store_true", help="leave out plain problem.solve()")
    arguments = parser.parse_args()
    if arguments.problems < 1 or arguments.seed < 0:
        parser.error("--problems must be at least 1, and --seed at least 0")
    rivals = (
        [] if arguments.alone else [s for s in (cp.CLARABEL, cp.ECOS, cp.SCS) if s in cp.installed_solvers()]
    )
    found = outcomes(arguments.problems, arguments.seed, rivals)
    table = pd.crosstab(found["method"], found["outcome"]).reindex(columns=list(OUTCOMES), fill_value=0)
    table["CPU seconds"] = found.groupby("method")["seconds"].sum().round(1)
    ours = found[found["method"] == "cs.solve"]
    print(table.loc[["cs.solve", *rivals]].to_string(), end="\n\n")
    print(pd.crosstab(ours["family"], [ours["outcome"], ours["limits"]]).to_string())
    if len(missed := ours[ours["outcome"] != RIGHT]):
        print("\nNot answered, or wrong:", ", ".join(map(str, missed["problem"])))
    return int((ours["outcome"] == WRONG).any() or (ours["outcome"] == RIGHT).mean() < 0.98)


if __name__ == "__main__":
    sys.exit(main())
