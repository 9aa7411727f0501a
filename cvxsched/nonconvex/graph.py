"""A problem as a list of scalar columns: variables, sums of earlier columns, and operations on them.

Every constraint, and the domain of every operation, is a stated limit on one column.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cvxsched.nonconvex.curves import EvenPower, Log, Log1p
from cvxsched.nonconvex.operations import Operation, Product, Quotient


class Form(NamedTuple):
    """A constant plus multiples of columns, in the order of the columns."""

    terms: tuple[tuple[int, float], ...] = ()
    constant: float = 0.0

    def scaled(self, factor: float) -> "Form":
        return combined([(factor, self)])

    def plus(self, other: "Form", factor: float = 1.0) -> "Form":
        return combined([(1.0, self), (factor, other)])

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(column for column, _ in self.terms)

    @property
    def multiple(self) -> tuple[int, float] | None:
        """The column and its factor, if that is all there is."""
        return self.terms[0] if len(self.terms) == 1 and self.constant == 0 else None


def number(value: float) -> Form:
    return Form((), float(value))


def of_column(column: int) -> Form:
    return Form(((column, 1.0),))


def combined(parts: Iterable[tuple[float, Form]]) -> Form:
    slopes: dict[int, float] = {}
    constant = 0.0
    for factor, form in parts:
        if factor != 0:
            constant += factor * form.constant
            for column, slope in form.terms:
                slopes[column] = slopes.get(column, 0.0) + factor * slope
    return Form(tuple(sorted(term for term in slopes.items() if term[1] != 0)), constant)


def _factor_between(first: Form, second: Form) -> float:
    """For forms of the same columns: what times `second` is `first`, but for their last bits. Or zero."""
    factor = first.terms[0][1] / second.terms[0][1]
    own, other = ([form.constant, *(slope for _, slope in form.terms)] for form in (first, second))
    same = all(math.isclose(x, factor * y, rel_tol=1e-15) for x, y in zip(own, other, strict=True))
    return factor if same else 0.0


class Step(NamedTuple):
    operation: Operation
    a: int
    b: int


class Graph:
    """Minimise the column `objective`. A definition that is asked for twice gives the same column."""

    def __init__(self) -> None:
        self.definitions: list[Form | Step | None] = []  # None for a variable
        self.low: list[float] = []
        self.high: list[float] = []
        self.whole: list[int] = []
        self.objective = -1
        self.restated: dict[int, int] = {}  # a column, and an equal one that is relaxed in its place
        self._known: dict[Form | Step, int] = {}
        self._sums_of: dict[tuple[int, ...], list[int]] = {}

    def _added(self, definition: Form | Step | None) -> int:
        if definition in self._known:
            return self._known[definition]
        self.definitions.append(definition)
        self.low.append(-np.inf)
        self.high.append(np.inf)
        if definition is not None:
            self._known[definition] = len(self.low) - 1
        if isinstance(definition, Form) and definition.terms:
            self._sums_of.setdefault(definition.columns, []).append(len(self.low) - 1)
        return len(self.low) - 1

    def variable(self, whole: bool) -> int:
        column = self._added(None)
        if whole:
            self.whole.append(column)
        return column

    def column(self, form: Form) -> int:
        if form.multiple and form.multiple[1] == 1:
            return form.multiple[0]
        return self._added(form)

    def form(self, column: int) -> Form:
        definition = self.definitions[column]
        return definition if isinstance(definition, Form) else of_column(column)

    def step(self, column: int, kind: type[Operation]) -> Step | None:
        """The column's definition, if it is an operation of this kind."""
        definition = self.definitions[column]
        return definition if isinstance(definition, Step) and type(definition.operation) is kind else None

    def limit(self, column: int, low: float = -np.inf, high: float = np.inf) -> None:
        self.low[column], self.high[column] = max(self.low[column], low), min(self.high[column], high)

    def require(self, form: Form) -> None:
        """State `form >= 0`.

        A column that is a multiple of it gets its sign here, since its interval would keep a sliver of the
        other sign, and a divisor with one has no bound. So constraints are stated last.
        """
        if form.constant == np.inf:
            return
        for column in self._sums_of.get(form.columns, []):
            factor = _factor_between(self.form(column), form)
            self.limit(column, 0.0 if factor > 0 else -np.inf, 0.0 if factor < 0 else np.inf)
        if form.terms and form.terms[0][1] < 0:  # both halves of an equality then limit one column
            self.limit(self.column(Form(form.terms).scaled(-1.0)), high=form.constant)
        else:
            self.limit(self.column(Form(form.terms)), low=-form.constant)

    def apply(self, operation: Operation, *arguments: Form) -> Form:
        columns = [self.column(argument) for argument in arguments]
        for column, least in zip(columns, operation.domain, strict=False):
            self.limit(column, low=least)
        return of_column(self._added(Step(operation, columns[0], columns[-1])))

    def log(self, form: Form) -> Form:
        return self.log1p(Form(form.terms)) if form.constant == 1 else self.apply(Log(), form)

    def log1p(self, form: Form) -> Form:
        return self.apply(Log1p(), form)

    def product(self, first: Form, second: Form) -> Form:
        if not first.terms:
            return second.scaled(first.constant)
        if not second.terms:
            return first.scaled(second.constant)
        (a, of_a), (b, of_b) = sorted([self._factored(first), self._factored(second)])
        if a == b:
            return self.apply(EvenPower(2.0), of_column(a)).scaled(of_a * of_b)
        for top, other in ((a, b), (b, a)):
            inverse = self.step(other, Quotient)
            if inverse and self.form(inverse.a) == number(1):
                return self.quotient(of_column(top), of_column(inverse.b)).scaled(of_a * of_b)
        return self.apply(Product(), of_column(a), of_column(b)).scaled(of_a * of_b)

    def quotient(self, top: Form, bottom: Form) -> Form:
        if not bottom.terms:
            return top.scaled(1 / bottom.constant if bottom.constant else np.nan)
        (a, of_a), (b, of_b) = self._factored(top), self._factored(bottom)
        return self.apply(Quotient(), of_column(a), of_column(b)).scaled(of_a / of_b)

    def _factored(self, form: Form) -> tuple[int, float]:
        if not form.terms:
            return self.column(number(1)), form.constant
        return form.multiple or (self.column(form), 1.0)
