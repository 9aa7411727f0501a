"""Which decisions of a slot can be chosen without regard to each other, once the queues have prices."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp

from cvxsched.declaration.declared import Declaration
from cvxsched.expressions import atoms
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.shapes import as_list
from cvxsched.formulation.probe import Probe
from cvxsched.formulation.statement import Statement

_LINEAR = (Kind.ADDITION, Kind.NEGATION, Kind.SUM, Kind.SELECTION)
SCALING = (Kind.PRODUCT, Kind.QUOTIENT, Kind.MATRIX_PRODUCT)


def adds_up(node: Any) -> bool:
    """Whether a node is a weighted sum of its arguments."""
    kind = atoms.kind_of(node)
    return kind in _LINEAR or (kind in SCALING and sum(bool(arg.variables()) for arg in node.args) <= 1)


def summands(expression: Any) -> Iterator[Any]:
    if not adds_up(expression):
        yield expression
        return
    for arg in expression.args:
        yield from summands(arg)


def anticipated(statement: Statement, stated: Any) -> Any:
    """A slot cannot change the levels that it starts with, so it answers for those that it leaves.

    That holds for a constraint on levels alone, and for each such summand of an expression, where the result
    is still convex the right way.
    """
    if not statement.levels_in(stated):
        return stated
    if statement.looks_ahead(stated):
        ahead = statement.next_level_of(stated)
    elif isinstance(stated, cp.Expression) and adds_up(stated):
        ahead = atoms.rebuilt(stated, [anticipated(statement, arg) for arg in stated.args])
    else:
        return stated
    return ahead if ahead.is_dcp() else stated


def independent_decisions(system: Declaration) -> list[tuple[str, ...]]:
    """Groups that share no constraint and no curved term, in the order of their declaration."""
    statement = Probe(system)
    worth = [*statement.terms.values(), *map(statement.drift, statement.queues)]
    limits = as_list([*statement.slot_limits.values(), *statement.queue_limits(None).values()])
    groups = [{name} for name in system.decisions]
    for tied in map(statement.decisions_in, [*limits, *(part for e in worth for part in summands(e))]):
        if tied:
            joined = set[str]().union(*(group for group in groups if group & tied))
            groups = [group for group in groups if not group & tied] + [joined]
    order = list(system.decisions).index
    return sorted((tuple(sorted(group, key=order)) for group in groups), key=lambda group: order(group[0]))
