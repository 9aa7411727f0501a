"""Rewrite DCP expressions so that they are DPP, whatever the model does with its parameters."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.conic.form import Conic
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Function, as_function
from cvxsched.solving.parametric import parametric


class NotConcave(InputError):
    def __init__(self) -> None:
        super().__init__(
            "a curved term has a price or weight of the wrong sign, so the slot problem is not concave. "
            "That happens to a battery above its target: make the target its capacity, or make its flows "
            "decisions that constraints tie to the curved terms"
        )


class Compiled:
    """A maximisation, compiled once. `conic(values)` is its conic form at the values of its parameters.

    Each largest subexpression of parameters alone becomes one new parameter, computed in NumPy. Where such a
    factor multiplies an expression that has parameters of its own, a new variable stands between them.
    """

    def __init__(self, objective: Any, constraints: Mapping[str, list[Any]], keys: Mapping[int, Any]) -> None:
        self._keys = keys
        self._hoisted: list[tuple[cp.Parameter, Function]] = []
        self._side: list[Any] = []
        self._weights: list[tuple[float, Function]] = []  # of curved terms, with the sign that DCP relies on
        self._seen: dict[int, tuple[Any, Any]] = {}
        goal = cp.Minimize(-self._lift(objective))
        named = {name: [self._constraint(c) for c in group] for name, group in constraints.items()}
        problem = cp.Problem(goal, [c for group in named.values() for c in group] + self._side)
        self._form = parametric(problem, [parameter for parameter, _ in self._hoisted])
        self.extraction = self._form.extraction
        self.rows = {name: [self.extraction.rows(c) for c in group] for name, group in named.items()}

    def conic(self, values: Mapping[Any, Array]) -> Conic:
        with np.errstate(all="ignore"):
            if any(np.any(sign * weight(values) < 0) for sign, weight in self._weights):
                raise NotConcave
            return self._form.conic([function(values) for _, function in self._hoisted])

    def _constraint(self, constraint: Any) -> Any:
        return atoms.restated(constraint, [self._lift(side) for side in constraint.args])

    def _lift(self, expression: Any) -> Any:
        if id(expression) not in self._seen:  # each is held, so that its id stays its own
            self._seen[id(expression)] = expression, self._rewrite(expression)
        return self._seen[id(expression)][1]

    def _rewrite(self, expression: Any) -> Any:
        if atoms.kind_of(expression) is Kind.INDICATOR:
            self._side += [self._constraint(c) for c in expression.args]
            return cp.Constant(0.0)
        if not expression.variables():
            return self._hoist(expression) if expression.parameters() else expression
        if not expression.args:
            return expression
        kind, args = atoms.kind_of(expression), expression.args
        if kind is Kind.QUOTIENT and args[1].parameters():
            return self._lift(cp.multiply(args[0], 1 / args[1]))
        lifted = [self._lift(arg) for arg in args]
        product = kind in (Kind.PRODUCT, Kind.MATRIX_PRODUCT)
        if product and not expression.is_affine():
            self._weights += [
                (1.0 if arg.is_nonneg() else -1.0, as_function(arg, self._keys))
                for arg in args
                if arg.parameters() and not arg.variables()
            ]
        if product and all(arg.parameters() for arg in lifted):
            lifted = [self._stand_in(arg) if arg.variables() else arg for arg in lifted]
        return expression.copy(lifted)

    def _hoist(self, expression: Any) -> cp.Parameter:
        sign = "nonneg" if expression.is_nonneg() else "nonpos" if expression.is_nonpos() else None
        parameter = cp.Parameter(expression.shape, **({sign: True} if sign else {}))
        self._hoisted.append((parameter, as_function(expression, self._keys)))
        return parameter

    def _stand_in(self, expression: Any) -> Any:
        variable = cp.Variable(expression.shape, nonneg=expression.is_nonneg())
        if expression.is_affine():
            self._side.append(variable == expression)
        else:
            self._side.append(variable >= expression if expression.is_convex() else variable <= expression)
        return variable
