"""Which entries of an expression depend on which entries of its leaves, from its structure alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxsched.arrays import Array
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Defined

_ENTRYWISE = (Kind.ADDITION, Kind.NEGATION, Kind.PRODUCT, Kind.QUOTIENT, Kind.ELEMENTWISE)


def dependence(expression: Any, sources: Mapping[int, Any], width: int) -> sp.csr_array:
    """One row for each entry of `expression`, in C order, positive in the columns on which it depends.

    `sources` gives such a matrix, with `width` columns, for the ids of the leaves that matter.
    """
    done: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if id(node) not in done:
            entrywise = isinstance(node, Defined) or atoms.is_entrywise(node)
            kind = Kind.ELEMENTWISE if entrywise else atoms.kind_of(node)
            if kind in (Kind.LEAF, Kind.INDICATOR):
                done[id(node)] = sources.get(getattr(node, "id", -1))
                return done[id(node)]
            args = node.arguments if isinstance(node, Defined) else node.args
            parts = [
                found if _keeps_entries(node, kind, args, k) else _links(node, kind, args, k) @ found
                for k, found in enumerate(map(visit, args))
                if found is not None
            ]
            done[id(node)] = sum(parts[1:], parts[0]) if parts else None
        return done[id(node)]

    found = visit(expression)
    return sp.csr_array((expression.size, width) if found is None else found > 0, dtype=float)


def _keeps_entries(node: Any, kind: Kind, args: list[Any], k: int) -> bool:
    """Whether each entry of `node` reads just the same entry of its argument `k`."""
    masked = kind is Kind.PRODUCT and not _support(args[1 - k]).all()
    return kind in _ENTRYWISE and args[k].shape == node.shape and not masked


def _links(node: Any, kind: Kind, args: list[Any], k: int) -> sp.csr_array:
    """Which entries of `node` read which entries of its argument `k`."""
    arg = args[k]
    own, theirs = np.arange(node.size), np.arange(arg.size).reshape(arg.shape)

    def pairs(rows: Array, columns: Array) -> sp.csr_array:
        return sp.csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), (node.size, arg.size))

    if isinstance(node, Defined) and arg.ndim > node.ndim:  # one value from each row
        return pairs(np.repeat(own, arg.size // node.size), theirs)
    if kind in _ENTRYWISE:
        read = np.broadcast_to(_support(args[1 - k]) if kind is Kind.PRODUCT else True, node.shape).ravel()
        return pairs(own[read], np.broadcast_to(theirs, node.shape).ravel()[read])
    if kind is Kind.SELECTION:
        marks = [theirs + 1.0 if j == k else np.zeros(other.shape) for j, other in enumerate(args)]
        source = np.rint(atoms.operation(node)(*marks)).astype(np.int64).ravel()
        return pairs(own[source > 0], source[source > 0] - 1)
    if kind in (Kind.SUM, Kind.REDUCTION) and k == 0:
        kept = np.sum(theirs, axis=node.axis, keepdims=True).shape
        return pairs(np.broadcast_to(own.reshape(kept), arg.shape), theirs)
    if kind is Kind.MATRIX_PRODUCT and all(other.ndim in (1, 2) for other in args):
        left, right = args[0].size // args[0].shape[-1], args[1].size // args[1].shape[0]
        if k == 0:
            return sp.kron(
                sp.eye_array(left), sp.csr_array(_support(args[1]).reshape(-1, right).T * 1.0), "csr"
            )
        return sp.kron(sp.csr_array(_support(args[0]).reshape(left, -1) * 1.0), sp.eye_array(right), "csr")
    if kind in (Kind.AFFINE, Kind.MATRIX_PRODUCT, Kind.CUMULATIVE):
        others, operation = [_support(other) * 1.0 for other in args], atoms.operation(node)
        reached = [
            np.ravel(operation(*others[:k], 1.0 * (theirs == j), *others[k + 1 :])) for j in theirs.flat
        ]
        return sp.csr_array(1.0 * (np.transpose(reached) != 0))
    return sp.csr_array(np.ones((node.size, arg.size)))


def _support(expression: Any) -> Array:
    """Where an expression can be other than zero."""
    if expression.variables() or expression.parameters():
        return np.ones(expression.shape, dtype=bool)
    return np.asarray(atoms.constant_value(expression) != 0)
