"""`either`: this mode or that, stated so that its relaxation is the convex hull of the two.

With a binary x, each decision v that the modes read is split into a part for mode 1, between x times its
limits, and the rest for mode 0. A formula f of mode 1 becomes its perspective x f(part / x). Where x is 0 or
1 that is exact, and in between it is time sharing (Ceria and Soares, "Convex programming for disjunctive
convex optimization").
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.declaration.averages import AverageLimit
from cvxsched.declaration.declared import part_name
from cvxsched.declaration.slot import statement_at_hand
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Defined, Derived
from cvxsched.expressions.shapes import as_list, spread

_SCALING = (Kind.PRODUCT, Kind.QUOTIENT, Kind.MATRIX_PRODUCT)
_ENTRYWISE = (Kind.ADDITION, Kind.NEGATION, Kind.PRODUCT, Kind.QUOTIENT, Kind.ELEMENTWISE, Kind.INDICATOR)


def either(choice: Any, if_one: Any, if_zero: Any) -> Any:
    """`if_one` where the binary decision `choice` is 1, and `if_zero` where it is 0.

    Give two expressions, or two lists of constraints, of which one may be empty. With one choice a device,
    each entry may use that device's decisions and the slot's scalar ones. Every decision that a mode uses
    needs a finite range. A limit that holds in both modes tightens the relaxation if you repeat it here.
    """
    statement = statement_at_hand("either", choice)
    declared = statement.system.inputs | statement.system.decisions
    name = next((name for name in declared if statement.quantities[name] is choice), None)
    if name is None or not declared[name].binary:
        raise InputError("The first argument of cs.either() is a decision with binary=True, as a whole.")
    modes = [(_Mode(statement, name, is_one), side) for is_one, side in ((True, if_one), (False, if_zero))]
    limits = [isinstance(part, cp.Constraint | AverageLimit) for part in as_list([if_one, if_zero])]
    if all(limits) and not any(isinstance(part, AverageLimit) for part in as_list([if_one, if_zero])):
        return [mode.of(constraint) for mode, side in modes for constraint in as_list(side)]
    if any(limits) or any(isinstance(side, list | tuple) for _, side in modes):
        raise InputError("Give cs.either() two expressions, or two lists of constraints on a slot.")
    one, zero = (mode.of(cp.Expression.cast_to_const(side)) for mode, side in modes)
    ndim = max(one.ndim, zero.ndim)
    return spread(one, one.shape + zero.shape[one.ndim : ndim]) + spread(
        zero, zero.shape + one.shape[zero.ndim :]
    )


class _Mode:
    """Takes formulas to their perspectives in this mode's share."""

    def __init__(self, statement: Any, choice: str, is_one: bool) -> None:
        self._statement, self._choice, self._is_one = statement, choice, is_one
        self._binary = statement.quantities[choice]
        self._share = self._binary if is_one else 1 - self._binary
        self._each = self._binary.ndim > 1  # one choice an entry, so everything takes the choice's shape
        self._names = {id(statement.quantities[name]): name for name in statement.system.decisions}
        self._done: dict[int, tuple[Any, Any]] = {}

    def of(self, formula: Any) -> Any:
        if self._statement.reads_state(formula):
            raise InputError(
                "A mode cannot read a level or a previous decision. Limit those outside cs.either()."
            )
        if isinstance(formula, cp.Constraint):
            return type(formula)(*(self._value(side, formula) for side in formula.args))
        return self._value(atoms.rewritten(formula, atoms.exact), formula)

    def _fitted(self, constant: Any, parent: Any) -> Any:
        """A number of the slot, under one choice an entry."""
        one_a_slot = constant.shape == (self._statement.rows,) and len(parent.shape) == 1
        known = parent is not constant or self._statement.read(constant, self._statement.system.inputs)
        return spread(constant, self._binary.shape) if self._each and one_a_slot and known else constant

    def _shares(self, shape: tuple[int, ...]) -> Any:
        return self._share if self._each or not shape else spread(self._share, shape)

    def _value(self, node: Any, parent: Any) -> Any:
        if not node.variables():
            shape = parent.shape if parent.shape[:1] == (self._statement.rows,) else ()
            return cp.multiply(self._shares(shape), self._fitted(node, parent))
        if id(node) not in self._done:
            self._done[id(node)] = node, self._perspective(node)
        return self._done[id(node)][1]

    def _perspective(self, node: Any) -> Any:
        kind = atoms.kind_of(node)
        if id(node) in self._names:
            return self._part(self._names[id(node)])
        if isinstance(node, Defined):
            arguments = [self._value(argument, node) for argument in node.arguments]
            return _scaled(node.formula, self._shares(node.shape), arguments)
        if kind is Kind.INDICATOR:
            limits = [atoms.restated(c, [self._value(side, c) for side in c.args]) for c in node.args]
            return cp.transforms.indicator(limits)
        if mean := atoms.mean_parts(node):
            return atoms.entrywise_mean(self._value(mean[0], node), self._value(mean[1], node), mean[2])
        if self._each and kind not in _ENTRYWISE:
            if kind in (Kind.SELECTION, Kind.MATRIX_PRODUCT) and _only_repeats(node):
                return self._value(node.args[0], node)
            raise InputError(
                f"With one {self._choice} a device, a mode may use only that device's own entries and the "
                "slot's scalar decisions. Sum or index over the devices outside cs.either()."
            )
        if kind in _SCALING:
            return node.copy(
                [self._value(a, node) if a.variables() else self._fitted(a, node) for a in node.args]
            )
        args = [self._value(arg, node) for arg in node.args]
        if atoms.is_homogeneous(node):
            return node.copy(args)
        return _curved(node, args[0], self._shares(args[0].shape))

    def _part(self, name: str) -> Any:
        """This mode's part of a decision. All formulas of one model share it."""
        statement, binary = self._statement, self._binary
        whole = statement.quantities[name]
        if self._each and whole.shape not in (binary.shape, binary.shape[:1]):
            raise InputError(
                f"{name} must be a scalar, or have the shape of {self._choice}, to enter its modes."
            )
        whole = spread(whole, binary.shape) if self._each else whole
        share, (least, most) = spread(binary, whole.shape), statement.system.decisions[name].bounds
        if not binary.variables():
            return cp.multiply(share if self._is_one else 1 - share, whole)
        if not (np.isfinite(least).all() and np.isfinite(most).all()):
            raise InputError(f"{name} enters a mode of cs.either(), so give it a finite `least` and `most`.")
        parts, key = vars(binary).setdefault("parts", {}), part_name(name, self._choice)
        if key not in parts:
            part = statement.quantities.get(key)
            part = (
                Derived(whole.shape, np.multiply, [share, whole], np.all(least >= 0))
                if part is None
                else part
            )
            sides = ((part, share), (whole - part, 1 - share))
            limits = [[cp.multiply(least, x) <= v, v <= cp.multiply(most, x)] for v, x in sides]
            part.hull, part.splits = {f"{key} range of modes": as_list(limits)}, (name, self._choice)
            parts[key] = part
        return parts[key] if self._is_one else whole - parts[key]


def _only_repeats(node: Any) -> bool:
    """Whether a node only gives its first argument further axes, as `x[:, None]` and broadcasts do."""
    if any(arg.variables() or arg.parameters() for arg in node.args[1:]):
        return False
    entries = np.arange(1.0, node.args[0].size + 1).reshape(node.args[0].shape)
    aligned = entries.reshape(entries.shape + (1,) * max(node.ndim - entries.ndim, 0))
    try:
        return bool(
            np.array_equal(
                atoms.operation(node)(entries, *map(atoms.constant_value, node.args[1:])),
                np.broadcast_to(aligned, node.shape),
            )
        )
    except ValueError:
        return False


def _scaled(function: Callable[..., Any], share: Any, arguments: list[Any]) -> Defined:
    """A new variable whose true value is `share * function(arguments / share)`."""

    def formula(x: Any, *values: Any) -> Any:
        with np.errstate(all="ignore"):
            return np.where(x > 0, x * function(*(value / x for value in values)), 0.0)

    return Derived(share.shape, formula, [share, *arguments], True)


def _curved(node: Any, argument: Any, share: Any) -> Any:
    """The perspective of an atom of one argument."""
    family = atoms.name_of(node)
    if family in ("log", "log1p"):
        return -cp.rel_entr(share, argument if family == "log" else share + argument)
    if family == "entr":
        return -cp.rel_entr(argument, share)
    if family == "exp":
        value = _scaled(np.exp, share, [argument])
        return value + cp.transforms.indicator([argument <= -cp.rel_entr(share, value)])
    if atoms.family_of(node) != "power":
        raise InputError(
            f"cs.either() does not know the perspective of cp.{family}. Its modes may use powers, "
            "logarithms, exponentials, norms, maxima and minima, and cvxsched's own expressions."
        )
    exponent, signed = atoms.exponent_of(node), not atoms.lower_limits(node)
    if exponent in (0, 1):
        return argument if exponent else share
    value = _scaled(lambda v: (np.abs(v) if signed else np.maximum(v, 0.0)) ** exponent, share, [argument])
    limits = [value >= 0] if signed else [value >= 0, *([argument >= 0] if argument.is_concave() else [])]
    if not argument.is_affine():  # a cone takes only affine arguments
        curved, argument = argument, Derived(argument.shape, lambda v: v, [argument], False)
        limits.append(argument <= curved if curved.is_concave() else argument >= curved)
    if 0 < exponent < 1:
        return value - cp.transforms.indicator([*limits, _mean_covers(argument, share, value, exponent)])
    if exponent > 1:
        return value + cp.transforms.indicator([*limits, _mean_covers(value, share, argument, 1 / exponent)])
    return value + cp.transforms.indicator(
        [*limits, _mean_covers(value, argument, share, 1 / (1 - exponent))]
    )


def _mean_covers(first: Any, second: Any, covered: Any, weight: float) -> Any:
    """first^weight second^(1 - weight) >= |covered|"""
    return cp.PowCone3D(*(cp.vec(side, order="C") for side in (first, second, covered)), weight)
