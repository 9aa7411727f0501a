"""The variables of a plain problem, as real decisions with a leading axis of one row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.declaration.parts import Decision
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Defined
from cvxsched.expressions.shapes import limited


@dataclass(frozen=True, eq=False)
class _Whole(Decision):
    """Like a binary decision, but over any range, and only in the entries marked `whole`."""

    whole: Any = True

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.least, self.most

    def nearest(self, value: Array) -> Array:
        return np.clip(np.where(self.whole, np.rint(value) + 0.0, value), *self.bounds)


class Unknown:
    """`entries` stands for the variable where formulas are evaluated, and `relaxed` in the conic form."""

    def __init__(self, variable: cp.Variable, name: str) -> None:
        self.variable, self.name, shape = variable, name, variable.shape
        self.least, self.most, self.whole = least, most, whole = atoms.range_of(variable)
        self.decision = (
            _Whole(shape, least=least, most=most, binary=True, whole=whole)
            if whole.any()
            else Decision(shape, least=least, most=most)
        )
        parts = [f"real({name})", f"imag({name})"] if variable.is_complex() else [name]
        self.rows = {part: cp.Variable((1, *shape), part) for part in parts}
        real, *imaginary = (cp.reshape(row, shape, order="C") for row in self.rows.values())
        self.entries, self.structure = atoms.structure_of(
            variable, real + 1j * imaginary[0] if imaginary else real
        )
        self.free = self.relaxed = atoms.without_value(variable)
        self.limits = list[Any]()
        self.structured = atoms.is_structured(variable)
        if not self.structured and (whole.any() or variable.bounds is not None or variable.is_nonpos()):
            self.free = cp.Variable(shape, nonneg=variable.is_nonneg())
            self.relaxed = atoms.with_sign_of(variable, self.free)
            row = cp.reshape(self.free, (1, variable.size), order="C")
            self.limits = limited(row, least.ravel(), upper=False) + limited(row, most.ravel())

    def split(self, value: Any) -> dict[str, Array]:
        """A value of the variable, as the values of its decisions."""
        value = np.reshape(value.toarray() if sp.issparse(value) else value, (1, *self.variable.shape))
        return {
            name: np.array(part, float)
            for name, part in zip(self.rows, (value.real, value.imag), strict=False)
        }

    def joined(self, decisions: dict[str, Array]) -> Array:
        real, *imaginary = (decisions[name][0] for name in self.rows)
        return np.asarray(real + 1j * imaginary[0] if imaginary else real)


def unknowns_of(variables: Iterable[cp.Variable]) -> list[Unknown]:
    """Each under its own name, with a number if that is taken."""
    found: dict[str, Unknown] = {}
    for variable in variables:
        if not isinstance(variable, Defined):
            name = variable.name() if variable.name() not in found else f"{variable.name()}#{variable.id}"
            found[name] = Unknown(variable, name)
    return list(found.values())


def substitution(rule: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A rewriting that also reaches the arguments of the library's auxiliary variables."""

    def thorough(node: Any) -> Any:
        if not isinstance(node, Defined):
            return rule(node)
        arguments = [visit(argument) for argument in node.arguments]
        same = all(new is old for new, old in zip(arguments, node.arguments, strict=True))
        return node if same else Defined(node.shape, node.formula, arguments)

    visit = atoms.rewriter(thorough)
    return visit
