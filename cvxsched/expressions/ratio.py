"""Recognise an expression that is one number over another, or the least of several such."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind

_LINEAR = (Kind.NEGATION, Kind.PRODUCT, Kind.MATRIX_PRODUCT, Kind.QUOTIENT, Kind.SUM, Kind.SELECTION)


def ratio_parts(node: Any) -> Any:
    """The numerator and denominator, with any constant factors taken into the numerator; or None."""
    kind, varying = atoms.kind_of(node), [k for k, arg in enumerate(node.args) if arg.variables()]
    if any(arg.size > 1 for arg in node.args):
        return None
    if kind is Kind.QUOTIENT and 1 in varying:
        return node.args[0], node.args[1]
    if kind not in _LINEAR or len(varying) != 1:
        return None
    inner = ratio_parts(node.args[varying[0]])
    if inner is None:
        return None
    return atoms.rebuilt(node, [inner[0] if k in varying else a for k, a in enumerate(node.args)]), inner[1]


def least_of_ratios(node: Any) -> list[tuple[Any, Any]]:
    """Numerators and denominators, such that `node` is the least entry of their ratios; or none."""
    found = _below(node, 1.0, False)
    return found if any(bottom.variables() for _, bottom in found) else []


def _below(node: Any, factor: float, in_extreme: bool) -> list[tuple[Any, Any]]:
    """The ratios whose least entry is that of `factor * node`."""
    kind, varying = atoms.kind_of(node), [arg for arg in node.args if arg.variables()]
    if atoms.extreme_of(node) == ("least" if factor > 0 else "largest"):
        in_extreme, parts = True, node.args
    elif atoms.keeps_all_entries(node):
        parts = node.args
    elif kind is Kind.NEGATION:
        return _below(node.args[0], -factor, in_extreme)
    elif kind is Kind.PRODUCT and node.size == 1 and len(varying) == 1:
        other = node.args[varying[0] is node.args[0]]
        return _below(varying[0], factor * atoms.constant_value(other).item(), in_extreme)
    elif in_extreme and (ratio := _entrywise_ratio(node)):
        return [(factor * ratio[0], ratio[1])]
    else:
        return []
    found = [_below(part, factor, in_extreme) for part in parts]
    return [ratio for part in found for ratio in part] if all(found) else []


def _entrywise_ratio(node: Any) -> tuple[Any, Any] | None:
    """A numerator and a denominator of the node's own shape."""
    kind, varying = atoms.kind_of(node), [k for k, arg in enumerate(node.args) if arg.variables()]
    if node.is_dcp():
        return node, cp.Constant(np.ones(node.shape))
    if kind is Kind.QUOTIENT and 1 in varying:
        top, bottom = (a if a.shape == node.shape else cp.multiply(np.ones(node.shape), a) for a in node.args)
        return top, bottom
    if kind not in (Kind.PRODUCT, Kind.QUOTIENT, Kind.SELECTION) or len(varying) != 1:
        return None
    inner = _entrywise_ratio(node.args[varying[0]])
    if inner is None or (kind is Kind.SELECTION and len(node.args) > 1):
        return None
    top = atoms.rebuilt(node, [inner[0] if k in varying else arg for k, arg in enumerate(node.args)])
    if kind is Kind.SELECTION:
        return top, atoms.rebuilt(node, [inner[1]])
    return top, cp.multiply(np.ones(node.shape), inner[1])
