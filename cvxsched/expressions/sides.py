"""The two sides of a limit, wherever its terms were written. `x <= 2`, `x - 2 <= 0` and `-x >= -2` agree.

The limit is the part that no decision moves. Where a number stands against an input, as in `arrivals -
admitted <= 0.1`, it is the number. Where decisions move every term, it is the terms that allow.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import as_function

_LINEAR = (Kind.ADDITION, Kind.NEGATION, Kind.PRODUCT, Kind.MATRIX_PRODUCT, Kind.SELECTION, Kind.SUM)


class Sides(NamedTuple):
    """`use <= allowance`, slot by slot. The `limit` is one of the two: for a floor, the use."""

    use: Array
    allowance: Array
    limit: Array


class _Terms(NamedTuple):
    numbers: Array
    given: Array  # the numbers and the inputs
    gross: Array  # every term, by its size
    gross_given: Array


def sides_of(excess: Any, inputs: Collection[Any], keys: Mapping[int, Any], values: Values) -> Sides:
    """Of `excess <= 0`, which has a leading axis of slots. `inputs` are the leaves that stand for inputs."""
    input_ids = {id(leaf) for leaf in inputs}

    def value(node: Any) -> Array:
        return np.broadcast_to(as_function(node, keys)(values), node.shape)

    def terms(node: Any) -> _Terms:
        kind = atoms.kind_of(node)
        decided = any(id(leaf) not in input_ids for leaf in (*node.variables(), *node.parameters()))
        if not decided and not any(id(leaf) in input_ids for leaf in atoms.nodes(node)):
            number = value(node)
            return _Terms(number, number, np.abs(number), np.abs(number))
        if kind is Kind.QUOTIENT:
            above, below = terms(node.args[0]), value(node.args[1])
            by_number = terms(node.args[1]).numbers == below
            numbers, given, gross, gross_given = (part / below for part in above)
            return _Terms(by_number * numbers, given, np.abs(gross), np.abs(gross_given))
        if kind not in _LINEAR:
            whole, nothing = value(node), np.zeros(node.shape)
            given = nothing if decided else whole
            return _Terms(nothing, given, np.abs(whole), np.abs(given))
        parts = zip(*map(terms, node.args), strict=True)
        numbers, given, gross, gross_given = (atoms.operation(node)(*each) for each in parts)
        return _Terms(numbers, given, np.abs(gross), np.abs(gross_given))

    with np.errstate(all="ignore"):
        found, over = terms(excess), value(excess)
        rounding = 1e-12 * np.nan_to_num(found.gross, posinf=0.0).mean(axis=0)
        number, of_inputs = found.numbers.mean(axis=0), (found.given - found.numbers).mean(axis=0)
        opposed = (np.abs(number) > rounding) & (number * of_inputs < 0)
        fixed = np.where(opposed, found.numbers, found.given)
        is_fixed = np.abs(fixed).mean(axis=0) > rounding
        is_floor = is_fixed & (fixed.mean(axis=0) > 0)
        allowing = (found.gross - found.gross_given - over) / 2
        limit = np.where(is_fixed, np.where(is_floor, fixed, -fixed), allowing)
        return Sides(np.where(is_floor, limit, limit + over), np.where(is_floor, limit - over, limit), limit)
