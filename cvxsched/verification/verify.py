"""`verify`: hold slot solvers against the CVXPY model."""

import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvxsched.conic.strategy import SOLVERS
from cvxsched.declaration.trace import whole_number
from cvxsched.errors import InputError
from cvxsched.model.outcomes import expected
from cvxsched.model.system import WHOLE_SLOT, System
from cvxsched.progress import tracked
from cvxsched.verification.candidates import Candidate, built_in, users
from cvxsched.verification.cases import CaseMaker, Cases
from cvxsched.verification.counterexample import Counterexample, counterexample
from cvxsched.verification.draws import Draws
from cvxsched.verification.judge import AGREES, INCONCLUSIVE, SUBOPTIMAL, Verdict

GAP = "gap"  # the verdict on a heuristic that is feasible but not optimal
MOST_CASES = 1_000_000
_LEADERS = ("clarabel",) * 8 + ("ecos", "scs")  # which solver tries a case first; the others back it up


@dataclass(frozen=True, repr=False, eq=False)
class Report:
    """`verdicts` has a row for each case and candidate, and `branches` counts the cases on each branch."""

    verdicts: pd.DataFrame
    branches: pd.DataFrame
    counterexamples: list[Counterexample]

    @property
    def passed(self) -> bool:
        """Every exact solver agrees in every case, and every heuristic is feasible."""
        return bool(len(self.verdicts)) and bool(self.verdicts["verdict"].isin([AGREES, GAP]).all())

    @property
    def table(self) -> pd.DataFrame:
        """By problem, candidate, and what settled the case: a conic solver, a certificate, or NumPy alone."""
        verdicts = self.verdicts.assign(
            inconclusive=self.verdicts["verdict"] == INCONCLUSIVE,
            failed=~self.verdicts["verdict"].isin([AGREES, GAP, INCONCLUSIVE]),
        )
        table = verdicts.groupby(["problem", "candidate", "kind", "solver"], sort=False).agg(
            cases=("verdict", "size"),
            worst_gap=("gap", "max"),
            mean_gap=("gap", "mean"),
            worst_violation=("violation", "max"),
            failed=("failed", "sum"),
            inconclusive=("inconclusive", "sum"),
            seconds=("seconds", "sum"),
        )
        order = table.groupby(["problem", "candidate"], sort=False).ngroup()
        return (
            table.assign(order=order)
            .reset_index()
            .sort_values(["order", "solver"], ignore_index=True)
            .drop(columns="order")
        )

    def _lines(self) -> list[str]:
        return ["Passed." if self.passed else "Not passed.", *map(str, self.counterexamples)]

    def _headline(self) -> list[str]:
        """First, because pytest shows only the two ends of a long text."""
        lines = []
        for example in self.counterexamples:
            own = self.verdicts[
                (self.verdicts["problem"] == example.problem)
                & (self.verdicts["candidate"] == example.candidate)
            ]
            count = f"{(~own['verdict'].isin([AGREES, GAP])).sum():,} of {len(own):,}"
            lines.append(f"{example.candidate} fails {count} cases ({example.verdict}: {example.detail}).")
        return lines

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return "\n".join([*self._headline(), self.table.to_string(index=False), *self._lines()])

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False) + "".join(
            f"<pre>{escape(line)}</pre>" for line in self._lines()
        )


def verify(
    system: System,
    cases: int = 1000,
    seed: int = 0,
    *,
    problem: str | None = None,
    solver: Callable[[Any], Mapping[str, Any]] | None = None,
    as_printed: bool = False,
    vary: bool = True,
    replay: Counterexample | str | Path | None = None,
) -> Report:
    """Check the closed forms of every slot problem, or of one, on `cases` cases each.

    `solver` is checked instead: a function from one case to a dictionary of decisions. The case has the
    inputs, levels, prices and parameters as attributes. `as_printed` checks the paper's printed rules. With
    `vary`, some cases have other parameters and numbers of devices. `replay` runs only a counterexample,
    or its file.
    """
    if solver is not None and (as_printed or not callable(solver)):
        raise InputError("solver must be a function of one case, and cannot be combined with as_printed.")
    system = expected(system)
    if replay is not None:
        stored = replay if isinstance(replay, Counterexample) else Counterexample.read(replay)
        known = built_in(system, stored.problem, False) + built_in(system, stored.problem, True)
        chosen = [users(solver)] if solver else [c for c in known if c.name == stored.candidate]
        if not chosen:
            raise InputError(
                f"This counterexample is of the solver {stored.candidate!r}. Give that solver too."
            )
        return judged([(stored.problem, chosen, [stored.cases(system)])])
    names = [one_problem(system, problem)] if solver or problem else list(system.problems or [WHOLE_SLOT])
    candidates = {name: [users(solver)] if solver else built_in(system, name, as_printed) for name in names}
    if not any(candidates.values()):
        raise InputError(f"{system.name} has no printed slot rule that differs from the corrected one here.")
    maker = CaseMaker(system, seed, whole_number("cases", cases, 1, MOST_CASES))
    return judged(
        [(name, found, maker.cases(name, int(cases), vary)) for name, found in candidates.items() if found]
    )


def one_problem(system: System, problem: str | None) -> str:
    if problem is None and len(system.problems) > 1:
        raise InputError(
            f"Say which problem the solver is for: {', '.join(system.problems)}, or {WHOLE_SLOT}."
        )
    problem = problem or next(iter(system.problems), WHOLE_SLOT)
    system.problem(problem)
    return problem


def judged(work: Sequence[tuple[str, Sequence[Candidate], Sequence[Cases | Draws]]]) -> Report:
    rows, examples, branches = [], [], Counter[tuple[str, str]]()
    for problem, candidates, sets in work:
        failures: dict[str, tuple[tuple[bool, bool, float], Cases | Draws, Verdict]] = {}
        answered = [(cases, [candidate.answers(cases) for candidate in candidates]) for cases in sets]
        each = [(cases, answers, row) for cases, answers in answered for row in range(len(cases))]
        for index, (cases, answers, row) in enumerate(tracked(each, f"verifying {problem}", len(each))):
            case, leader = cases.one(row), _LEADERS[index % len(_LEADERS)]
            solvers = sorted(SOLVERS, key=lambda name: name != leader)
            started = time.perf_counter()
            verdicts = case.verdicts(problem, [answer[row] for answer in answers], solvers)
            seconds = (time.perf_counter() - started) / len(candidates)
            for candidate, verdict in zip(candidates, verdicts, strict=True):
                outcome = GAP if verdict.outcome == SUBOPTIMAL and not candidate.exact else verdict.outcome
                kind = "exact" if candidate.exact else "heuristic"
                facts = (verdict.solver, verdict.gap, verdict.violation, seconds)
                rows.append((problem, candidate.name, kind, index, case.sources[0], outcome, *facts))
                rank = (outcome == INCONCLUSIVE, bool(case.changes), -np.nan_to_num(verdict.gap))
                if outcome not in (AGREES, GAP) and (
                    candidate.name not in failures or rank < failures[candidate.name][0]
                ):
                    failures[candidate.name] = (rank, case, verdict)
            if verdicts[0].outcome == AGREES:
                with np.errstate(all="ignore"):
                    for name, taken in case.branches(problem, verdicts[0].decisions).items():
                        branches[problem, name] += bool(np.any(taken))
        examples += [
            counterexample(problem, c, *failures[c.name][1:]) for c in candidates if c.name in failures
        ]
    columns = [
        "problem",
        "candidate",
        "kind",
        "case",
        "source",
        "verdict",
        "solver",
        "gap",
        "violation",
        "seconds",
    ]
    taken_rows = [(*key, count) for key, count in branches.items()]
    return Report(
        pd.DataFrame(rows, columns=columns),
        pd.DataFrame(taken_rows, columns=["problem", "branch", "cases"]),
        examples,
    )
