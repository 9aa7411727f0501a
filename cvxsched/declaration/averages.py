"""Time averages, for long-run constraints and for utilities of averages."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.advice import PROBABILITY

CHAINED = (
    "Python drops one side of a chained comparison, and of `and` or `or`. Give each limit by itself, in a "
    "list: [x >= 0.2, x <= 0.3]."
)


@dataclass(frozen=True, eq=False)
class AverageLimit:
    """mean(use) <= mean(allowance), or with `equality` the two are equal."""

    use: Any
    allowance: Any
    equality: bool = False

    def __bool__(self) -> bool:
        raise InputError(CHAINED)

    def inequalities(self) -> list["AverageLimit"]:
        return [self, AverageLimit(self.allowance, self.use)] if self.equality else [self]


def one_sided(stated: list[Any]) -> list[Any]:
    """Limits, with each long-run equality as its two inequalities."""
    return [side for c in stated for side in (c.inequalities() if isinstance(c, AverageLimit) else [c])]


class Average(cp.Variable):
    """The average of `expression`, without its slot axis. CVXPY's functions take it as a variable."""

    __array_ufunc__ = None  # so that `array <= average` reaches __ge__
    __hash__ = cp.Variable.__hash__

    def __init__(self, expression: Any) -> None:
        super().__init__(expression.shape[1:], "average", nonneg=expression.is_nonneg())
        self.expression = expression

    def __le__(self, other: Any) -> Any:
        return super().__le__(other) if _is_function(other) else AverageLimit(self.expression, _inside(other))

    def __ge__(self, other: Any) -> Any:
        return super().__ge__(other) if _is_function(other) else AverageLimit(_inside(other), self.expression)

    def __eq__(self, other: Any) -> Any:
        return AverageLimit(self.expression, _inside(other), equality=True)

    def __lt__(self, other: Any) -> Any:
        raise InputError("A strict limit has no optimum. Use <= or >=.")

    def __getitem__(self, key: Any) -> "Average":
        return Average(self.expression[(slice(None), *(key if isinstance(key, tuple) else (key,)))])

    def __neg__(self) -> "Average":
        return Average(-self.expression)

    def __add__(self, other: Any) -> Any:
        if _is_function(other):
            return super().__add__(other)
        ours, theirs = self.expression, _inside(other)
        if isinstance(other, Average) and ours.ndim != theirs.ndim:  # a scalar goes to each entry
            ours, theirs = (e[:, None] if e.ndim == 1 else e for e in (ours, theirs))
        return Average(ours + theirs)

    def __sub__(self, other: Any) -> Any:
        return self + -(other if isinstance(other, cp.Expression) else np.asarray(other))

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __mul__(self, factor: Any) -> "Average":
        if isinstance(factor, Average) or _is_function(factor):
            raise InputError("A product of averages is not convex. Multiply an average by numbers only.")
        return Average(cp.multiply(_inside(factor), self.expression))

    def __truediv__(self, divisor: Any) -> Any:
        if isinstance(divisor, Average) or _is_function(divisor):
            return super().__truediv__(divisor)
        return self * (1 / _inside(divisor))

    __radd__, __rmul__, __gt__ = __add__, __mul__, __lt__


def averages_in(stated: Any) -> list[Average]:
    return [node for node in atoms.nodes(stated) if isinstance(node, Average)]


def is_of_averages(expression: Any) -> bool:
    """Whether an expression reads averages and nothing else."""
    leaves = expression.variables() + expression.parameters()
    return bool(leaves) and all(isinstance(leaf, Average) for leaf in leaves)


def _is_function(other: Any) -> bool:
    return isinstance(other, cp.Expression) and not isinstance(other, Average) and is_of_averages(other)


def _inside(other: Any) -> Any:
    if isinstance(other, Average):
        return other.expression
    if isinstance(other, cp.Expression):
        raise InputError("An average is combined with one slot's value. Put both sides in cs.average().")
    return other


def average(expression: Any) -> Average:
    """The time average of a slot's expression. It has no slot axis.

    In a constraint, compare it with a number or with another average. A utility may be any concave function
    of averages, or the ratio of a concave one to a convex one.
    """
    if atoms.is_comparison(expression):
        raise InputError(f"cs.average() takes an expression, and the limit goes outside. {PROBABILITY}")
    if not isinstance(expression, cp.Expression) or not expression.ndim or averages_in(expression):
        raise InputError(
            "cs.average() takes an expression of the slot, and the limit goes outside: "
            "cs.average(slot.charge_time) <= 0.3."
        )
    return Average(expression)
