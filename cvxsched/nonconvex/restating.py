"""Equal forms that relax and approximate better than what the author wrote.

Each holds wherever the signs of the box do. The written form stays, for its intervals.
"""

from cvxsched.arrays import Array
from cvxsched.nonconvex.curves import EvenPower, InversePower, Log, Log1p, Log1pInverse
from cvxsched.nonconvex.graph import Form, Graph, Step, number, of_column
from cvxsched.nonconvex.operations import Product, Quotient
from cvxsched.nonconvex.surfaces import PowerOver, Shannon

_FAINT = 1e-2  # a ratio that stays below this would be lost in a difference of logarithms


def restate(graph: Graph, box: Array) -> None:
    for column in range(box.shape[1]):
        for rule in (_rate, _rate_for_a_time, _convex_ratio):
            if (form := rule(graph, column, box)) is not None:
                graph.restated[column] = graph.column(form)


def _logarithm_of_ratio(graph: Graph, column: int, box: Array) -> tuple[float, Step] | None:
    """The factor and the quotient of `log(1 + factor * a / b)`, where none of the three is negative."""
    logarithm = graph.step(column, Log1p)
    multiple = graph.form(logarithm.a).multiple if logarithm else None
    ratio = graph.step(multiple[0], Quotient) if multiple else None
    if multiple is None or ratio is None or min(multiple[1], box[0, ratio.a], box[0, ratio.b]) < 0:
        return None
    return multiple[1], ratio


def _rate(graph: Graph, column: int, box: Array) -> Form | None:
    """`log(1 + a / b)` is one convex function of b if a is a number, and else `log(b + a) - log(b)`."""
    if (found := _logarithm_of_ratio(graph, column, box)) is None:
        return None
    factor, (_, a, b) = found
    if graph.form(a) == number(1):
        return graph.apply(Log1pInverse(), of_column(b).scaled(1 / factor))
    if box[0, b] == 0 or factor * box[1, a] < _FAINT * box[0, b]:
        return None
    noise = of_column(b).scaled(1 / box[0, b])
    total = noise.plus(of_column(a), factor / box[0, b])
    return graph.apply(Log(), total).plus(graph.apply(Log(), noise), -1.0)


def _rate_for_a_time(graph: Graph, column: int, box: Array) -> Form | None:
    """`b log(1 + a / b)` is concave."""
    product = graph.step(column, Product)
    for time, rate in [(product.a, product.b), (product.b, product.a)] if product else []:
        found = _logarithm_of_ratio(graph, rate, box)
        if found and found[1].b == time:
            return graph.apply(Shannon(), of_column(time), of_column(found[1].a).scaled(found[0]))
    return None


def _convex_ratio(graph: Graph, column: int, box: Array) -> Form | None:
    """`1 / b` and `a^2 / b` are convex where b is positive."""
    ratio = graph.step(column, Quotient)
    if ratio is None or box[0, ratio.b] < 0:
        return None
    if graph.form(ratio.a) == number(1):
        return graph.apply(InversePower(-1.0), of_column(ratio.b))
    square = graph.step(ratio.a, EvenPower)
    if square and square.operation == EvenPower(2.0):
        return graph.apply(PowerOver(2.0), of_column(square.a), of_column(ratio.b))
    return None
