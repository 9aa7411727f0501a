"""`verify_problem`: hold a solver against any CVXPY problem."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.declaration.trace import whole_number
from cvxsched.errors import InputError
from cvxsched.verification.candidates import Candidate
from cvxsched.verification.counterexample import Counterexample
from cvxsched.verification.draws import Case, Draws, Subject, arguments
from cvxsched.verification.judge import AGREES, NO_SOLUTION, SUBOPTIMAL
from cvxsched.verification.verify import MOST_CASES, Report, judged


class _Graded(Report):
    """A heuristic is expected to fall short, so it matters by how much."""

    def _lines(self) -> list[str]:
        outcomes = self.verdicts["verdict"]
        gaps = self.verdicts["gap"].where(outcomes != AGREES, 0.0)[outcomes.isin([AGREES, SUBOPTIMAL])]
        if not gaps.any():
            return super()._lines()
        spread = (
            f"Optimal in {(outcomes == AGREES).sum():,} of {len(outcomes):,} cases. "
            f"Short of the best point by {gaps.mean():.1%} on average: median {gaps.median():.1%}, "
            f"90th percentile {gaps.quantile(0.9):.1%}, worst {gaps.max():.1%}."
        )
        return [spread, *super()._lines()]


def verify_problem(
    model: Callable[..., cp.Problem],
    solver: Callable[..., Mapping[str, Any] | None],
    draw: Callable[[np.random.Generator], Mapping[str, Any]],
    cases: int = 1000,
    seed: int = 0,
    *,
    replay: Counterexample | str | Path | None = None,
    nonconvex: bool = False,
) -> Report:
    """Check a closed form, or any other solver, against a CVXPY problem on `cases` random cases.

    `draw(rng)` gives a dictionary of numbers and arrays. `model(**it)` gives a problem that `cs.solve` takes,
    with named variables. `solver(**it)` gives a dictionary from those names to values, or None for a case
    that it holds to be infeasible. `replay` runs only a counterexample, or its file.

    With `nonconvex`, the solver is held against the global optimum, and agrees if it is proven within 1e-4.
    """
    subject = Subject(model, draw, nonconvex)
    if not callable(solver):
        raise InputError("solver must be a function that takes what draw(rng) gives, as keywords.")
    if replay is None:
        draws = drawn(subject, cases, seed)
    else:
        draws = (replay if isinstance(replay, Counterexample) else Counterexample.read(replay)).draws(subject)

    def answer(case: Case) -> Any:
        try:
            decided = solver(**arguments(case))
        except Exception as error:
            return error
        if isinstance(decided, Mapping):  # copied, since a solver may use its arrays again
            return {
                name: np.copy(value) if isinstance(value, np.ndarray) else value
                for name, value in decided.items()
            }
        return (
            NO_SOLUTION
            if decided is None
            else TypeError("return a dictionary from variables' names to values")
        )

    candidate = Candidate(getattr(solver, "__name__", "solver"), lambda some: list(map(answer, some.rows)))
    report = judged([(subject.name, [candidate], [draws])])
    return _Graded(report.verdicts, report.branches, report.counterexamples) if nonconvex else report


def drawn(subject: Subject, cases: int, seed: int) -> Draws:
    return subject.draws(whole_number("cases", cases, 1, MOST_CASES), whole_number("seed", seed, 0, 2**63))
