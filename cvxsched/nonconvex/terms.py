"""CVXPY's curved atoms and the field's expressions, as operations of a graph.

Each function takes the graph, the atom, and the forms of one entry of its arguments.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from cvxsched.expressions import atoms
from cvxsched.nonconvex.curves import EvenPower, Exp, Huber, Saturation, power_of
from cvxsched.nonconvex.graph import Form, Graph, combined, number
from cvxsched.nonconvex.operations import Operation
from cvxsched.nonconvex.surfaces import (
    Entropy,
    InverseShannon,
    Length,
    LogSumExp,
    Maximum,
    Mean,
    PowerOver,
    Shannon,
)


def _absolute(graph: Graph, form: Form) -> Form:
    return graph.apply(EvenPower(1.0), form)


def _chained(graph: Graph, operation: Operation, forms: Sequence[Form]) -> Form:
    """By halves, which keeps the layers few."""
    if len(forms) == 1:
        return forms[0]
    half = len(forms) // 2
    return graph.apply(
        operation, *(_chained(graph, operation, part) for part in (forms[:half], forms[half:]))
    )


def _largest(graph: Graph, node: Any, *forms: Form) -> Form:
    return _chained(graph, Maximum(), forms)


def _least(graph: Graph, node: Any, *forms: Form) -> Form:
    return _chained(graph, Maximum(), [form.scaled(-1.0) for form in forms]).scaled(-1.0)


def _total(forms: Sequence[Form]) -> Form:
    return combined((1.0, form) for form in forms)


def _power(graph: Graph, node: Any, base: Form) -> Form:
    exponent = atoms.exponent_of(node)
    if exponent in (0, 1):
        return base if exponent else number(1)
    if not atoms.lower_limits(node):
        return graph.apply(EvenPower(exponent), base)
    if exponent == -1:  # so that `a * inv_pos(b)` is `a / b`
        graph.limit(graph.column(base), low=0.0)
        return graph.quotient(number(1), base)
    return graph.apply(power_of(exponent), base)


def _norm(graph: Graph, node: Any, *forms: Form) -> Form:
    exponent = float(node.p)
    if exponent == 2:
        return _chained(graph, Length(), forms) if len(forms) > 1 else _absolute(graph, forms[0])
    each = EvenPower(exponent) if exponent > 1 else power_of(exponent)
    return graph.apply(power_of(1 / exponent), _total([graph.apply(each, form) for form in forms]))


def _mean(graph: Graph, node: Any, *forms: Form) -> Form:
    if len(node.w) != len(forms):
        raise NotImplementedError
    mean, weight = forms[0], node.w[0]
    for form, share in zip(forms[1:], node.w[1:], strict=True):
        mean, weight = graph.apply(Mean(float(weight / (weight + share))), mean, form), weight + share
    return mean


def _huber(graph: Graph, node: Any, form: Form) -> Form:
    bend = float(node.M.value)
    return graph.apply(Huber(), form.scaled(1 / bend)).scaled(bend**2) if bend else number(0)


def shannon(graph: Graph, time: Form, signal: Form) -> Form:
    graph.limit(graph.column(time.plus(signal)), low=0.0)
    return graph.apply(Shannon(), time, signal)


def square_over(graph: Graph, top: Form, bottom: Form) -> Form:
    if bottom.terms or bottom.constant <= 0:
        return graph.apply(PowerOver(2.0), top, bottom)
    return graph.apply(EvenPower(2.0), top).scaled(1 / bottom.constant)


def _xexp(graph: Graph, node: Any, form: Form) -> Form:
    graph.limit(graph.column(form), low=0.0)
    return graph.product(form, graph.apply(Exp(), form))


ENTRYWISE: dict[str, Any] = {
    "multiply": lambda graph, node, a, b: graph.product(a, b),
    "DivExpression": lambda graph, node, a, b: graph.quotient(a, b),
    "AddExpression": lambda graph, node, *forms: _total(forms),
    "NegExpression": lambda graph, node, a: a.scaled(-1.0),
    "exp": lambda graph, node, a: graph.apply(Exp(), a),
    "log": lambda graph, node, a: graph.log(a),
    "log1p": lambda graph, node, a: graph.log1p(a),
    "logistic": lambda graph, node, a: graph.apply(LogSumExp(), a, number(0)),
    "abs": lambda graph, node, a: _absolute(graph, a),
    "entr": lambda graph, node, a: graph.apply(Entropy(), a, number(1)),
    "rel_entr": lambda graph, node, a, b: graph.apply(Entropy(), a, b).scaled(-1.0),
    "kl_div": lambda graph, node, a, b: b.plus(a, -1.0).plus(graph.apply(Entropy(), a, b), -1.0),
    "Power": _power,
    "PowerApprox": _power,
    "maximum": _largest,
    "minimum": _least,
    "huber": _huber,
    "HuberAtom": _huber,
    "xexp": _xexp,
}
ALONG_AN_AXIS: dict[str, Any] = {
    "Sum": lambda graph, node, *forms: _total(forms),
    "Prod": lambda graph, node, *forms: reduce(graph.product, forms),
    "max": _largest,
    "min": _least,
    "norm1": lambda graph, node, *forms: _total([_absolute(graph, form) for form in forms]),
    "norm_inf": lambda graph, node, *forms: _largest(graph, node, *map(partial(_absolute, graph), forms)),
    "log_sum_exp": lambda graph, node, *forms: _chained(graph, LogSumExp(), forms),
    "Pnorm": _norm,
    "PnormApprox": _norm,
    "GeoMean": _mean,
    "GeoMeanApprox": _mean,
}


def _transmit_energy(graph: Graph, bits: Form, time: Form, gain: Form, bandwidth: Form, noise: Form) -> Form:
    nats = graph.apply(Maximum(), bits.scaled(np.log(2) / bandwidth.constant), number(0))
    return graph.quotient(graph.apply(InverseShannon(), nats, time).scaled(noise.constant), gain)


def _cpu_energy(graph: Graph, bits: Form, time: Form, cycles_per_bit: Form, kappa: Form) -> Form:
    cubes = graph.apply(PowerOver(3.0), graph.apply(Maximum(), bits, number(0)), time)
    return cubes.scaled(kappa.constant * cycles_per_bit.constant**3)


def _cpu_bits(graph: Graph, energy: Form, time: Form, cycles_per_bit: Form, kappa: Form) -> Form:
    return graph.apply(Mean(1 / 3), energy, time).scaled(
        1 / np.cbrt(kappa.constant) / cycles_per_bit.constant
    )


def _saturated(graph: Graph, received: Form, limit: Form, efficiency: Form) -> Form:
    share = graph.apply(Saturation(), received.scaled(efficiency.constant / limit.constant))
    return share.scaled(limit.constant)


# By the name of the formula that defines the expression's value.
OF_THE_FIELD: dict[str, Callable[..., Form]] = {
    function.__name__: function for function in (_transmit_energy, _cpu_energy, _cpu_bits, _saturated)
}
