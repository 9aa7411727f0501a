"""Try each formula of a declaration on a few slots, and say what is wrong with it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from cvxsched.errors import InputError, unknown_name
from cvxsched.modeling.averages import AverageLimit
from cvxsched.modeling.evaluate import Defined
from cvxsched.modeling.parts import Queue, as_shape
from cvxsched.modeling.statement import Statement

if TYPE_CHECKING:
    from cvxsched.modeling.system import System

_LIBRARY = "cs.rate, cs.transmit_energy, cs.cpu_energy, cs.cpu_bits and cs.saturating_harvest"


def probe(system: "System") -> Statement:
    """A statement whose number of slots is the size of no other axis."""
    shapes = [part.shape for parts in (system.inputs, system.decisions) for part in parts.values()]
    sizes = {size for shape in shapes for size in as_shape(shape)}
    return Statement(system, next(rows for rows in range(7, 1000, 4) if rows not in sizes))


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Turn whatever goes wrong in a user's formula into one message that names the formula."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Forming a nonconvex")
        warnings.filterwarnings("error", r"(?s).*for matrix multiplication")
        try:
            yield
        except InputError as error:
            raise InputError(f"In {what}: {error}") from None
        except Warning:
            raise InputError(
                f"In {what}: `*` between two arrays is a matrix product in CVXPY. Use cp.multiply(a, b) "
                "or `@`. For time * log(1 + energy / time), use cs.rate."
            ) from None
        except Exception as error:
            raise InputError(
                f"In {what}: {type(error).__name__}: {error} Quantities are CVXPY expressions with a leading "
                "axis of slots, such as (slots,) or (slots, devices); `x[:, None]` spreads one over the "
                "devices."
            ) from error


def check(system: "System") -> dict[str, tuple[int, ...]]:
    """Raise for the first fault. Return the shape in one slot of every named quantity."""
    _check_names(system)
    statement = probe(system)
    shapes = {name: quantity.shape[1:] for name, quantity in statement.quantities.items()}
    for name in system.flows:
        with blaming(f"the flow {name!r}"):
            _check_expression(statement, statement.slot[name], lambda e: e.is_dcp(), "convex or concave")
            shapes[name] = statement.slot[name].shape[1:]
    for name in system.constraints:
        with blaming(f"the constraint {name!r}"):
            for constraint in statement.constraint(name):
                _check_constraint(statement, constraint)
    for name, formula in system.terms.items():
        with blaming("the utility" if name == "utility" else f"the cost {name!r}"):
            wanted = "concave" if name == "utility" else "convex"
            _check_expression(statement, formula(statement.slot), lambda e: e.is_concave(), wanted)
    for name, queue in system.queues.items():
        with blaming(f"the {'constraint' if name in system.averages else 'queue'} {name!r}"):
            shapes[name] = _check_queue(statement, name, queue)
    return shapes


def _check_names(system: "System") -> None:
    names = [*system.inputs, *system.decisions, *system.flows, *system.queues]
    names += [f"{name}_price" for name in system.queues]
    for name in names:
        if names.count(name) > 1 or name.startswith("_") or name in ("slot", "device", "utility", "V"):
            raise InputError(f"The name {name!r} is taken. Choose another.")
    for name, decision in system.decisions.items():
        with blaming(f"the decision {name!r}"):
            least, most = (
                np.broadcast_to(x, as_shape(decision.shape)) for x in (decision.least, decision.most)
            )
            if not np.all(least <= most):
                raise InputError(
                    f"least is {decision.least} and most is {decision.most}; least must be lower."
                )
    for problem in system.problems.values():
        for name in set(problem.decisions) - set(system.decisions):
            raise unknown_name("decision", name, system.decisions)


def _check_constraint(statement: Statement, constraint: Any) -> None:
    if not isinstance(constraint, cp.constraints.Inequality | cp.constraints.Equality):
        raise InputError(
            f"it gave {type(constraint).__name__}. Return comparisons with <=, >= or ==, such as "
            "`slot.charge_time <= 0.4`, or a list of them."
        )
    wanted = "convex <= concave" if isinstance(constraint, cp.constraints.Inequality) else "affine == affine"
    _check_expression(statement, constraint.expr, lambda _: constraint.is_dcp(), wanted)
    if not statement.decisions_in(constraint):
        raise InputError("it involves no decision, so no scheduler could honour it.")


def _check_queue(statement: Statement, name: str, queue: Queue) -> tuple[int, ...]:
    inflow, outflows = statement.queue_flows(name)
    for side, flows in enumerate(([inflow], outflows)):
        wanted = {"data": ("affine",) * 2, "battery": ("concave", "convex"), "virtual": ("convex", "concave")}
        curvature = wanted[queue.kind][side]
        for flow in flows:
            _check_expression(statement, flow, lambda e, c=curvature: getattr(e, f"is_{c}")(), curvature)  # type: ignore[misc]
    shape: tuple[int, ...] = inflow.shape[1:]
    if queue.weight is None and queue.kind != "virtual":
        raise InputError("only a virtual queue sets its own weight. Give a number.")
    for field in ("weight", "capacity", "initial"):
        value = getattr(queue, field)
        if value is not None and not np.all(np.broadcast_to(value, shape) >= 0):
            raise InputError(f"{field} is {value}; it cannot be negative.")
    if np.any(np.greater(queue.initial, queue.capacity)):
        raise InputError(f"it starts at {queue.initial}, above its capacity of {queue.capacity}.")
    if not np.isfinite(queue.resting_level).all():
        raise InputError("a battery needs a finite capacity or target, toward which it is steered.")
    if queue.inflow_first and queue.kind != "battery":
        raise InputError("inflow_first is for batteries. Data can leave from the slot after it arrives.")
    return shape


def _check_expression(
    statement: Statement, expression: Any, fits: Callable[[Any], bool], wanted: str
) -> None:
    if not isinstance(expression, cp.Expression):
        raise InputError(
            f"it gave {type(expression).__name__}, and must give a CVXPY expression of the slot."
        )
    known = {quantity.id for quantity in statement.quantities.values()}
    for leaf in expression.variables() + expression.parameters():
        if leaf.id not in known and not isinstance(leaf, Defined):
            raise InputError("it makes a Variable or Parameter of its own. Use with_decision(), or a number.")
    for constant in expression.constants():
        if isinstance(constant.value, np.ndarray | float) and not np.isfinite(constant.value).all():
            raise InputError("it holds a number that is NaN or infinite.")
    if not fits(expression):
        raise InputError(f"it must be {wanted} by the DCP rules, and is not. {_advice(expression)}")
    if expression.shape[:1] != (statement.rows,) or statement.rows in expression.shape[1:]:
        raise InputError(_ACROSS_SLOTS)
    _check_slots_apart(statement, expression)


_ACROSS_SLOTS = (
    "it mixes different slots. The first axis of every quantity is the slot: sum over devices with "
    "cp.sum(x, axis=1), take a device with x[:, 0], and use cs.average() for a long-run limit."
)


def _check_slots_apart(statement: Statement, expression: Any) -> None:
    function, random = statement.evaluator()(expression), np.random.default_rng(0)
    values = {name: random.uniform(0.1, 0.2, q.shape) for name, q in statement.quantities.items()}
    with np.errstate(all="ignore"):
        before = function(values)
        for row, factor in ((0, 4.0), (-1, 0.25)):
            changed = {name: value.copy() for name, value in values.items()}
            for value in changed.values():
                value[row] *= factor
            after = function(changed)
            if not np.allclose(before[1:-1], after[1:-1], rtol=1e-12, atol=0, equal_nan=True):
                raise InputError(_ACROSS_SLOTS)


def _advice(expression: Any) -> str:
    """Which library expression the formula seems to be reaching for."""
    kinds, stack = set(), [expression]
    while stack:
        node = stack.pop()
        if node.variables():
            kinds.add(type(node).__name__.removesuffix("Approx").lower())
            if type(node).__name__ == "DivExpression" and node.args[1].variables():
                kinds.add("ratio")
            stack += node.args
    if expression.is_dcp():
        return (
            f"A convex expression can be limited only from above, a concave one from below; see {_LIBRARY}."
        )
    if kinds & {"log", "log1p"}:
        return "For time * log(1 + gain * energy / (noise * time)), use cs.rate(time, energy, ...)."
    if "exp" in kinds:
        return "For the energy to send bits in a given time, use cs.transmit_energy(bits, time, ...)."
    if "power" in kinds:
        return "For kappa * frequency^3, use cs.cpu_energy(bits, ...) or cs.cpu_bits(energy, ...)."
    if "ratio" in kinds:
        return "Multiply a ratio out: energy <= power * time. For x / (1 + x), use cs.saturating_harvest."
    return f"A product of decisions is not convex: use energy in place of power * time. See {_LIBRARY}."


def unit_of(statement: Statement, limit: Any) -> str:
    """The unit of a constraint one of whose sides only adds up quantities of one unit, else "unit"."""
    named = {id(value): name for name, value in vars(statement.slot).items()}
    neutral = ("AddExpression", "NegExpression", "Sum", "index", "special_index", "Promote", "reshape", "max")

    def units(node: Any) -> set[str | None]:
        if id(node) in named:
            return {statement.system.unit(named[id(node)])}
        return set().union(*map(units, node.args)) if type(node).__name__ in neutral else {None}

    sides = [limit.use, limit.allowance] if isinstance(limit, AverageLimit) else getattr(limit, "args", [])
    for found in map(units, sides):
        if len(found) == 1 and (unit := found.pop()) is not None:
            return unit
    return "unit"
