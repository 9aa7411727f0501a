"""A utility of averages, restated as a utility of each slot.

A linear function of averages is the average of that function. For a curved one, a decision stands in for each
average, and a virtual queue ties the two together (Neely, "Stochastic Network Optimization with Application
to Communication and Queueing Systems", chapter 5). A ratio N / D becomes N - ratio * D (Dinkelbach, "On
nonlinear fractional programming").
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.averages import averages_in, is_of_averages
from cvxsched.declaration.parts import Decision, Flow, Formula
from cvxsched.declaration.queues import UNSTATED, Queue
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.evaluate import Derived, as_function
from cvxsched.expressions.ratio import ratio_parts
from cvxsched.expressions.shapes import totals

_LARGE = 2.0**200  # drowns a constant, and divides out exactly


@dataclass
class Restated:
    """A term for each slot, and the parts that it needs. A `ratio` is a numerator and a denominator."""

    term: Formula
    ratio: tuple[Formula, Formula] | None = None
    decisions: dict[str, Decision] = field(default_factory=dict)
    flows: dict[str, Flow] = field(default_factory=dict)
    queues: dict[str, Queue] = field(default_factory=dict)


def restated(name: str, formula: Formula, sample: Any) -> Restated:
    """`sample` is what the term's formula gave for some slots."""
    found = Restated(formula)
    if not isinstance(sample, cp.Expression) or not averages_in(sample):
        return found
    if not is_of_averages(sample):
        raise InputError(
            "it mixes averages with one slot's values. Put those in cs.average(), or in `costs`."
        )
    if sample.is_concave() or ratio_parts(sample) is None:
        found.term = _of_each_slot(name, formula, sample, found)
        return found
    if name != "utility":
        raise InputError("only the utility can be a ratio. To minimise a / b, maximise b / a.")
    above, below = ratio_parts(sample)
    numerator = _of_each_slot("numerator", lambda slot: ratio_parts(formula(slot))[0], above, found)
    saving = _of_each_slot("denominator", lambda slot: -ratio_parts(formula(slot))[1], -below, found)
    found.ratio = numerator, lambda slot: -saving(slot)
    found.term = lambda slot: numerator(slot) + cp.multiply(slot._statement.ratio, saving(slot))
    return found


def _function(expression: Any) -> Callable[..., Array]:
    """The sum of an expression's entries, as a function of its averages' values."""
    function = as_function(expression, {leaf.id: k for k, leaf in enumerate(averages_in(expression))})
    return lambda *values: np.sum(function(dict(enumerate(values))))


def _replaced(expression: Any, values: list[Any]) -> Any:
    new = {id(leaf): value for leaf, value in zip(averages_in(expression), values, strict=True)}
    return atoms.rewritten(expression, lambda node: new.get(id(node), node))


def _of_each_slot(name: str, formula: Formula, sample: Any, found: Restated) -> Formula:
    """A concave function of averages as a formula of each slot. Its parts go into `found`."""
    leaves = averages_in(sample)
    if not leaves:
        raise InputError("both sides of a ratio need an average.")
    if sample.is_affine():
        return _linear(formula, sample)
    aims = [f"{name}_aim_{k + 1}" for k in range(len(leaves))]
    for k, (aim, leaf) in enumerate(zip(aims, leaves, strict=True)):
        flow = f"{name}_average_{k + 1}"
        found.flows[flow] = Flow(lambda slot, k=k: averages_in(formula(slot))[k].expression)  # type: ignore[misc]
        found.decisions[aim] = Decision(leaf.shape, least=-np.inf, average_of=flow)
        rises, falls = (_stays_concave(sample, leaf, sign) for sign in (1.0, -1.0))
        concave, convex = leaf.expression.is_concave(), leaf.expression.is_convex()
        if not (sample.is_concave() and ((concave and convex) or (concave and rises) or (convex and falls))):
            raise InputError(
                "it must be a concave function of averages by the DCP rules, or a ratio of a concave one "
                "to a convex one. It may rise with the average of a concave quantity, and fall with that "
                "of a convex."
            )
        if concave and (rises or not falls):
            found.queues[f"{name}_shortfall_{k + 1}"] = Queue(aim, flow, "virtual", weight=UNSTATED)
        if not (concave and rises):
            found.queues[f"{name}_excess_{k + 1}"] = Queue(flow, aim, "virtual", weight=UNSTATED)

    def term(slot: Any) -> Any:
        expression, stand_ins = formula(slot), [slot[aim] for aim in aims]
        if (rows := stand_ins[0].shape[0]) == 1:
            return cp.reshape(cp.sum(_replaced(expression, [aim[0] for aim in stand_ins])), (1,), order="C")
        return Derived((rows,), _row_by_row(_function(expression)), stand_ins, False)  # only ever evaluated

    return term


def _stays_concave(expression: Any, leaf: Any, sign: float) -> bool:
    """Whether the expression rises (+1) or falls (-1) with an average, which may then be curved."""
    curved = sign * cp.log(cp.Variable(leaf.shape))
    if leaf.is_nonneg():
        curved = cp.sqrt(curved) if sign > 0 else cp.exp(curved)
    return bool(atoms.rewritten(expression, lambda node: curved if node is leaf else node).is_concave())


def _row_by_row(function: Callable[..., Array]) -> Callable[..., Array]:
    def each(*values: Array) -> Array:
        if all((value == value[:1]).all() for value in values):
            return np.full(len(values[0]), function(*(value[0] for value in values)))
        return np.array([function(*row) for row in zip(*values, strict=True)])

    return each


def _linear(formula: Formula, sample: Any) -> Formula:
    function, zeros = _function(sample), [np.zeros(leaf.shape) for leaf in averages_in(sample)]
    constant, weights = float(function(*zeros)), []
    for k, zero in enumerate(zeros):
        probes = (_LARGE * unit.reshape(zero.shape) for unit in np.eye(zero.size))
        found = [(function(*zeros[:k], probe, *zeros[k + 1 :]) - constant) / _LARGE for probe in probes]
        weights.append(np.reshape(found, zero.shape))

    def term(slot: Any) -> Any:
        leaves = zip(weights, averages_in(formula(slot)), strict=True)
        return sum((totals(cp.multiply(weight, leaf.expression)) for weight, leaf in leaves), constant)

    return term
