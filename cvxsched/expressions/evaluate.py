"""Turn a CVXPY expression into a plain NumPy function, so that one formula serves optimiser and simulator.

An argument outside an atom's domain is taken at the domain's edge, so `inv_pos(-1)` is infinite, not -1.
The domain itself is a constraint of its own; see `Statement.domains`.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind

Function = Callable[[Mapping[Any, Array]], Array]

_LARGE = 100_000
_ROUNDING = 1e-14
_ADDS_UP = (Kind.ADDITION, Kind.SELECTION, Kind.SUM)


class Defined(cp.Variable):
    """An auxiliary variable of a library expression. Its true value is `formula` of its `arguments`."""

    never_negative = True

    def __init__(self, shape: tuple[int, ...], formula: Callable[..., Array], arguments: list[Any]) -> None:
        super().__init__(shape)
        self.formula, self.arguments = formula, arguments


class Derived(Defined):
    """One that no constraint beside it ties to its arguments, so it names their variables as its own."""

    def __init__(
        self, shape: tuple[int, ...], formula: Callable[..., Array], arguments: list[Any], never_negative: Any
    ) -> None:
        super().__init__(shape, formula, arguments)
        self.never_negative = bool(never_negative)

    def variables(self) -> list[Any]:
        return [self, *(variable for argument in self.arguments for variable in argument.variables())]


def as_function(expression: Any, keys: Mapping[int, Any]) -> Function:
    """`keys` maps the id of each variable and parameter to its key in the function's one argument."""
    if atoms.kind_of(expression) is Kind.INDICATOR:  # only ever the definition of a `Defined`
        return lambda values: np.zeros(())
    if isinstance(expression, cp.Variable | cp.Parameter) and not isinstance(expression, Defined):
        key = keys[expression.id]
        return lambda values: values[key]
    if not expression.variables() and not expression.parameters():
        with np.errstate(all="ignore"):  # what is NaN fails the limit that holds it
            constant = atoms.constant_value(expression)
        if constant.size > _LARGE and (constant == constant[:1]).all():  # the same in every slot: keep one
            constant = np.broadcast_to(constant[:1].copy(), constant.shape)
        return lambda values: constant
    operation, arguments = _step(expression)
    parts = [as_function(argument, keys) for argument in arguments]
    if len(parts) == 1:
        return lambda values: operation(parts[0](values))
    if len(parts) == 2:
        return lambda values: operation(parts[0](values), parts[1](values))
    return lambda values: operation(*[part(values) for part in parts])


def with_leeway(
    expression: Any, keys: Mapping[int, Any], inexact: Collection[Any], share: float
) -> Callable[[Mapping[Any, Array]], tuple[Array, Array]]:
    """The value, and how far it can move when the `inexact` quantities move by `share` of themselves.

    Every other number moves only by its rounding.
    """
    kind = atoms.kind_of(expression)
    if not isinstance(expression, Defined) and (
        kind in (Kind.LEAF, Kind.INDICATOR) or expression.is_constant()
    ):
        function = as_function(expression, keys)
        if kind is not Kind.LEAF or keys.get(getattr(expression, "id", -1)) not in inexact:
            share = _ROUNDING
        return lambda values: (value := function(values), share * np.abs(value))
    operation, arguments = _step(expression)
    parts = [with_leeway(argument, keys, inexact, share) for argument in arguments]

    def evaluated(values: Mapping[Any, Array]) -> tuple[Array, Array]:
        at, leeways = zip(*(part(values) for part in parts), strict=True)
        value = operation(*at)
        if kind in _ADDS_UP:
            return value, operation(*leeways)
        if kind is Kind.MATRIX_PRODUCT:
            return value, operation(np.abs(at[0]), leeways[1]) + operation(leeways[0], np.abs(at[1]))
        total = _ROUNDING * np.abs(value)
        for k, leeway in enumerate(leeways):
            moves = [
                np.abs(operation(*at[:k], at[k] + step, *at[k + 1 :]) - value) for step in (leeway, -leeway)
            ]
            total = total + np.maximum(*(np.where(np.isfinite(move), move, 0.0) for move in moves))
        return value, total

    return evaluated


def _step(node: Any) -> tuple[Callable[..., Array], list[Any]]:
    """How a node's value follows from the values of some other expressions."""
    if isinstance(node, Defined):
        return node.formula, node.arguments
    if parts := atoms.perspective_log_parts(node):
        return _perspective_log, list(parts)
    operation = atoms.operation(node)
    least = {k: edge for k, edge in atoms.lower_limits(node) if node.args[k].variables()}
    if not least:
        return operation, node.args
    return (
        lambda *at: operation(*(np.maximum(x, least[k]) if k in least else x for k, x in enumerate(at))),
        node.args,
    )


def _perspective_log(time: Array, extra: Array) -> Array:
    """rel_entr(time, time + extra), without losing a small `extra` in the sum."""
    return -time * np.log1p(np.maximum(extra / np.maximum(time, 1e-200), -1.0 * (time > 0)))
