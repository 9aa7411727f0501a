"""Turn a CVXPY expression into a plain NumPy function, so that one formula serves optimiser and simulator."""

from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array

Function = Callable[[Mapping[Any, Array]], Array]

_LARGE = 100_000
_PLAIN: dict[str, Callable[..., Any]] = {
    "multiply": np.multiply,
    "NegExpression": np.negative,
    "DivExpression": np.divide,
    "log1p": np.log1p,
    "log": np.log,
}


class Defined(cp.Variable):
    """An auxiliary variable of a library expression. Its true value is `formula` of its `arguments`."""

    def __init__(self, shape: tuple[int, ...], formula: Callable[..., Array], arguments: list[Any]) -> None:
        super().__init__(shape)
        self.formula, self.arguments = formula, arguments


def as_function(expression: Any, keys: Mapping[int, Any]) -> Function:
    """`keys` maps the id of each variable and parameter to its key in the function's one argument."""
    if isinstance(expression, Defined):
        return _applied(expression.formula, [as_function(a, keys) for a in expression.arguments])
    if isinstance(expression, cp.transforms.indicator):  # only ever the definition of a `Defined`
        return lambda values: np.zeros(())
    if isinstance(expression, cp.Variable | cp.Parameter):
        key = keys[expression.id]
        return lambda values: values[key]
    if not expression.variables() and not expression.parameters():
        value = expression.value
        constant = np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)
        if constant.size > _LARGE and (constant == constant[:1]).all():  # the same in every slot: keep one
            constant = np.broadcast_to(constant[:1].copy(), constant.shape)
        return lambda values: constant
    kind, args = type(expression).__name__, expression.args
    if kind == "rel_entr" and type(args[1]).__name__ == "AddExpression" and args[1].args[0] is args[0]:
        rest = as_function(sum(args[1].args[2:], args[1].args[1]), keys)
        return _applied(_perspective_log, [as_function(args[0], keys), rest])
    parts = [as_function(arg, keys) for arg in args]
    if kind in _PLAIN:
        return _applied(_PLAIN[kind], parts)
    if kind == "AddExpression":
        return _applied(lambda first, *rest: sum(rest, first), parts)
    if kind == "Sum" and len(expression.shape) == 1 and len(args[0].shape) == 2 and expression.axis == 1:
        ones = np.ones(args[0].shape[1])  # a product is several times faster than a sum over a short axis
        return _applied(lambda matrix: matrix @ ones, parts)
    return lambda values: np.reshape(expression.numeric([part(values) for part in parts]), expression.shape)


def _applied(operation: Callable[..., Any], parts: list[Function]) -> Function:
    if len(parts) == 1:
        return lambda values: operation(parts[0](values))
    if len(parts) == 2:
        return lambda values: operation(parts[0](values), parts[1](values))
    return lambda values: operation(*[part(values) for part in parts])


def _perspective_log(time: Array, extra: Array) -> Array:
    """rel_entr(time, time + extra), without losing a small `extra` in the sum."""
    return -time * np.log1p(extra / np.maximum(time, 1e-200))
