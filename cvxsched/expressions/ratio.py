"""Recognise an expression that is one number over another."""

from typing import Any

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
