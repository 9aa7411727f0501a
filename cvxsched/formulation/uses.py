"""A limit as `use <= allowed`, wherever its terms were written. The simulator cuts the use first.

A term *uses* if it reads a decision and adds to the excess. So `x <= y + 1`, `x - y <= 1` and `-y - 1 <= -x`
all cut x. A decision that fills takes what the others leave, so where it uses, it alone does.
"""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Defined
from cvxsched.formulation.coupling import SCALING, adds_up
from cvxsched.formulation.statement import Statement

Wanted = Callable[[Any, int], bool]  # of a term, and its sign in the excess: 0 where that is not known


def with_uses_left(statement: Statement, limit: Any) -> Any:
    """The same limit, to be evaluated. One that is written that way already is returned as it is."""
    if atoms.is_equality(limit):
        return limit
    left, right = limit.args
    uses = _uses(statement, [*_terms(left, 1), *_terms(right, -1)])

    def allows(term: Any, sign: int) -> bool:
        return not uses(term, sign)

    use = _less(_part(left, 1, uses), _part(right, -1, uses))
    allowed = _less(_part(right, -1, allows), _part(left, 1, allows))
    if use is None or (use is left and allowed is right):
        return limit
    return _spread(use, limit.shape) <= (0.0 if allowed is None else allowed)


def _uses(statement: Statement, terms: list[tuple[Any, int]]) -> Wanted:
    def decisions(term: Any) -> set[str]:
        return statement.decisions_in(term.arguments if isinstance(term, Defined) else term)

    using = []
    for term, sign in terms:
        falls = atoms.perspective_log_parts(term) is not None  # a rate is minus such an atom
        if atoms.kind_of(term) is not Kind.INDICATOR and decisions(term) and sign != (1 if falls else -1):
            using.append((term, sign))
    fill = {name for name, decision in statement.system.decisions.items() if decision.fill}
    using = [(term, sign) for term, sign in using if decisions(term) & fill] or using
    known = {(id(term), sign) for term, sign in using}
    defined = {term.id for term, _ in using if isinstance(term, Defined)}

    def uses(term: Any, sign: int) -> bool:
        if atoms.kind_of(term) is Kind.INDICATOR:  # it stays with the variable that it defines
            return any(variable.id in defined for variable in term.variables())
        return (id(term), sign) in known

    return uses


def _signs(node: Any, sign: int) -> dict[int, int]:
    """Of the arguments that a node adds up, by their positions. Empty for a term."""
    if not node.variables() or not adds_up(node):
        return {}
    kind = atoms.kind_of(node)
    if kind not in SCALING:
        return dict.fromkeys(range(len(node.args)), -sign if kind is Kind.NEGATION else sign)
    place = 0 if node.args[0].variables() else 1
    factor = node.args[1 - place]
    if factor.is_nonneg():
        return {place: sign}
    return {place: -sign if factor.is_nonpos() else 0}


def _terms(node: Any, sign: int) -> Iterator[tuple[Any, int]]:
    signs = _signs(node, sign)
    if not signs:
        yield node, sign
    for place, own in signs.items():
        yield from _terms(node.args[place], own)


def _part(node: Any, sign: int, wanted: Wanted) -> Any:
    """An expression with only its wanted terms, or None if it has none."""
    signs = _signs(node, sign)
    if not signs:
        return node if wanted(node, sign) else None
    parts = {place: _part(node.args[place], own, wanted) for place, own in signs.items()}
    kept = [part for part in parts.values() if part is not None]
    if not kept:
        return None
    if atoms.kind_of(node) is Kind.ADDITION and len(kept) < len(parts):
        return _spread(sum(kept[1:], kept[0]), node.shape)
    args = list(node.args)
    for place, part in parts.items():
        args[place] = cp.Constant(np.zeros(args[place].shape)) if part is None else part
    return atoms.rebuilt(node, args)


def _less(first: Any, second: Any) -> Any:
    if second is None:
        return first
    return -second if first is None else first - second


def _spread(expression: Any, shape: tuple[int, ...]) -> Any:
    return expression if expression.shape == shape else cp.multiply(np.ones(shape), expression)
