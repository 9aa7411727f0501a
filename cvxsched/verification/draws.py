"""Cases of a plain problem: what `draw` gives, and the verdict on an answer to one."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.strategy import SOLVERS
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Defined
from cvxsched.plain.nonconvex import GlobalOptimum, global_optimum
from cvxsched.plain.optimum import Optimum, optimum_of
from cvxsched.plain.templates import Templates
from cvxsched.settings import SETTINGS
from cvxsched.verification.judge import INCONCLUSIVE, Verdict, shaped, verdicts

Case = dict[str, Array]


@contextmanager
def _blaming(function: str, case: Case | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        shapes = ", ".join(f"{name} {value.shape or value}" for name, value in (case or {}).items())
        raise InputError(f"In {function}{f' with {shapes}' if shapes else ''}: {kind}{error}") from error


def arguments(case: Case) -> dict[str, Any]:
    """Copies, since a function may change its arguments."""
    return {name: value.copy() if value.shape else value.item() for name, value in case.items()}


class Subject:
    """A family of problems: `model(**case)` gives one for each case that `draw` gives."""

    def __init__(self, model: Callable[..., Any], draw: Callable[..., Any], nonconvex: bool = False) -> None:
        if not callable(model) or not callable(draw):
            raise InputError("model and draw must be functions: model(**draw(rng)) gives a cp.Problem.")
        self.model, self.draw, self.name = model, draw, str(getattr(model, "__name__", "model"))
        self.templates, self.nonconvex = Templates(), nonconvex
        self.ranges: dict[str, tuple[float, float]] = {}  # of the real numbers drawn under each name

    def draws(self, count: int, seed: int) -> "Draws":
        return Draws(self, [self.case(seed, index) for index in range(count)])

    def case(self, seed: int, index: int) -> Case:
        rng = np.random.default_rng([seed, index])
        with _blaming("draw(rng)"):
            if not isinstance(drawn := self.draw(rng), Mapping):
                raise InputError(f"it gave {type(drawn).__name__}, and must give a dictionary.")
            case = {name: np.array(value) for name, value in drawn.items()}
            for name, value in case.items():
                if not isinstance(name, str) or value.dtype.kind not in "biufc" or np.isnan(value).any():
                    raise InputError(f"{name!r} is {drawn[name]!r}. Give numbers and arrays, under names.")
                if value.dtype.kind == "f" and value.size:
                    least, most = self.ranges.get(name, (np.inf, -np.inf))
                    self.ranges[name] = (min(least, value.min()), max(most, value.max()))
        return case

    def problem(self, case: Case) -> tuple[cp.Problem, dict[str, cp.Variable]]:
        """The problem of one case, and its variables by name."""
        with _blaming(f"{self.name}()", case):
            if not isinstance(problem := self.model(**arguments(case)), cp.Problem):
                raise InputError(f"it gave {type(problem).__name__}, and must give a cp.Problem.")
            own = [variable for variable in problem.variables() if not isinstance(variable, Defined)]
            named = {variable.name(): variable for variable in own if atoms.has_own_name(variable)}
            if len(named) < len(own):
                raise InputError('give each variable a name of its own, as in cp.Variable(3, name="power").')
        return problem, named

    def optimum(self, problem: cp.Problem, case: Case, solvers: Sequence[str] = SOLVERS) -> Optimum:
        """The search for the best point of one case's problem, not yet begun."""
        with _blaming(f"{self.name}()", case):
            if self.nonconvex and not problem.is_dcp():
                return global_optimum(problem, solvers)
            return optimum_of(*self.templates.model_of(problem), solvers)


def completed(best: Optimum, answer: Mapping[str, Any]) -> dict[str, Array]:
    """An answer, by the names of the variables, as the decisions of `best`."""
    names = [unknown.name for unknown in best.model.unknowns]
    for name in sorted(map(str, answer.keys() ^ set(names))):
        raise KeyError(
            f"{name} {'is missing' if name in names else 'is no variable'}; return {', '.join(names)}"
        )
    decisions: dict[str, Array] = {}
    for unknown in best.model.unknowns:
        name, variable = unknown.name, unknown.variable
        decisions |= unknown.split(shaped(name, answer[name], variable.shape, variable.is_real()))
    return decisions


@dataclass
class Draws:
    subject: Subject
    rows: list[Case]
    changes: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def sources(self) -> list[str]:
        return ["the draws"] * len(self)

    @property
    def values(self) -> dict[str, Array]:
        """Of a single case, with a leading axis of one row."""
        return {name: value[None] for name, value in self.rows[0].items()}

    def one(self, row: int) -> "Draws":
        return Draws(self.subject, [self.rows[row]])

    def verdicts(
        self, problem: str, answers: Sequence[Any], solvers: Sequence[str] = SOLVERS
    ) -> list[Verdict]:
        """Of a single case."""
        best = self.subject.optimum(self.subject.problem(self.rows[0])[0], self.rows[0], solvers)
        if not isinstance(best, GlobalOptimum):
            return verdicts(best, answers, partial(completed, best))
        best.solve(SETTINGS.nonconvex_gap / 2)
        found = verdicts(best, answers, partial(completed, best), SETTINGS.nonconvex_gap)
        for verdict in found:
            if verdict.outcome == INCONCLUSIVE and not best.hopeless:
                verdict.detail = f"the gap is open. {best.shortfall()}".removesuffix(".")
        return found

    def branches(self, problem: str, decisions: Values) -> Values:
        return {}
