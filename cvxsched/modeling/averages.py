"""Long-run constraints: `average(expression) <= limit`."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from cvxsched.errors import InputError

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


class Average:
    __array_ufunc__ = None  # so that `array <= average` reaches __ge__

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def __le__(self, other: Any) -> AverageLimit:
        return AverageLimit(self.expression, _inside(other))

    def __ge__(self, other: Any) -> AverageLimit:
        return AverageLimit(_inside(other), self.expression)

    def __eq__(self, other: Any) -> Any:
        return AverageLimit(self.expression, _inside(other), equality=True)

    def __lt__(self, other: Any) -> Any:
        raise InputError("A strict limit has no optimum. Use <= or >=.")

    def __neg__(self) -> "Average":
        return Average(-self.expression)

    def __add__(self, other: Any) -> "Average":
        return Average(self.expression + _inside(other))

    def __sub__(self, other: Any) -> "Average":
        return Average(self.expression - _inside(other))

    def __rsub__(self, other: Any) -> "Average":
        return Average(_inside(other) - self.expression)

    def __mul__(self, factor: Any) -> "Average":
        if isinstance(factor, Average):
            raise InputError("A product of averages is not convex. Multiply an average by numbers only.")
        return Average(cp.multiply(_inside(factor), self.expression))

    def __truediv__(self, divisor: Any) -> "Average":
        if isinstance(divisor, Average):
            raise InputError("Write a limit on a ratio of averages as average(a) <= limit * average(b).")
        return self * (1 / _inside(divisor))

    __radd__, __rmul__, __gt__ = __add__, __mul__, __lt__


def _inside(other: Any) -> Any:
    if isinstance(other, cp.Expression):
        raise InputError("An average is combined with one slot's value. Put both sides in cs.average().")
    return other.expression if isinstance(other, Average) else other


def average(expression: Any) -> Average:
    """The time average of a slot's expression, to be compared with a number or with another average."""
    if not isinstance(expression, cp.Expression):
        raise InputError(
            "cs.average() takes an expression of the slot, and the limit goes outside: "
            "cs.average(slot.charge_time) <= 0.3."
        )
    return Average(expression)
