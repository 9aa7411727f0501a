"""Try each formula of a declaration on a few slots, and say what is wrong with it."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.declaration.averages import CHAINED, AverageLimit, averages_in
from cvxsched.declaration.declared import Declaration, previous_name
from cvxsched.declaration.parts import Formula, as_shape
from cvxsched.declaration.queues import Queue
from cvxsched.errors import InputError, unknown_name
from cvxsched.expressions import atoms
from cvxsched.expressions.advice import advice, remedy_for
from cvxsched.expressions.atoms import Kind
from cvxsched.expressions.evaluate import Defined
from cvxsched.expressions.shapes import Layout, as_list
from cvxsched.expressions.symmetry import with_hermitian_argument
from cvxsched.formulation.probe import Probe, free_rows, unchanged
from cvxsched.formulation.statement import Statement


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
            if atoms.is_chained_comparison(error):
                raise InputError(f"In {what}: {CHAINED} In place of max(), use cp.maximum.") from None
            if remedy := remedy_for(error):
                raise InputError(f"In {what}: {remedy}") from None
            raise InputError(
                f"In {what}: {type(error).__name__}: {error} Quantities are CVXPY expressions with a leading "
                "axis of slots, such as (slots,) or (slots, devices); `x[:, None]` spreads one over the "
                "devices."
            ) from error


class _Probes:
    """A system's formulas over two different numbers of slots, which must give the same for each slot."""

    def __init__(self, system: Declaration) -> None:
        rows = free_rows(system)
        self.first, self.second = (Probe(system, next(rows)) for _ in range(2))
        self.single = Probe(system, 1)

    def layouts(self, give: Callable[[Statement], Any]) -> list[Layout]:
        """Where the slot axis lies in each expression that `give` gives."""
        ours, theirs = as_list(give(self.first)), as_list(give(self.second))
        found = [self.first.layout(expression) for expression in ours]
        if None in found or found != [self.second.layout(expression) for expression in theirs]:
            raise InputError(
                "it mixes different slots. The first axis of every quantity is the slot: sum over devices "
                "with cp.sum(x, axis=1), take a device with x[:, 0], and use cs.average() for a long-run "
                "limit."
            )
        for one, other in zip(ours, theirs, strict=True):
            if not _same_in_every_slot(one, other):
                raise InputError("its numbers differ from slot to slot. Make what varies over time an input.")
        give(self.single)
        return [layout for layout in found if layout]

    def slots_first(self, give: Callable[[Statement], Any]) -> None:
        for expression, layout in zip(as_list(give(self.first)), self.layouts(give), strict=True):
            if layout != (1, expression.shape[1:]):
                raise InputError(f"its first axis must be the slot; it has the shape {expression.shape}.")

    def record_layouts(self, name: str, formula: Formula) -> None:
        def give(statement: Statement) -> dict[int, Any]:
            stated = enumerate(as_list(statement.give(formula)))
            return {k: getattr(p, "expr", p) for k, p in stated if not isinstance(p, AverageLimit)}

        layouts = self.layouts(lambda statement: list(give(statement).values()))
        for (k, expression), layout in zip(give(self.first).items(), layouts, strict=True):
            if layout != (1, expression.shape[1:]):
                self.first.system.layouts[name, k] = layout


def _same_in_every_slot(one: Any, other: Any) -> bool:
    constants = [[node for node in atoms.nodes(e) if isinstance(node, cp.Constant)] for e in (one, other)]
    if len(constants[0]) != len(constants[1]):
        return False
    for ours, theirs in zip(*(map(atoms.constant_value, found) for found in constants), strict=True):
        axes = [k for k, (a, b) in enumerate(zip(ours.shape, theirs.shape, strict=False)) if a != b]
        if len(axes) == 1 and ours.ndim == theirs.ndim:
            first = np.take(ours, [0], axis=axes[0])
            same = bool(np.all(ours == first) and np.all(theirs == first))
        else:
            same = np.array_equal(*(map(np.unique, (ours, theirs)) if axes else (ours, theirs)))
        if not same:
            return False
    return True


def check(system: Declaration) -> None:
    """Raise for the first fault. Record the system's shapes, layouts and fingerprints."""
    _check_names(system)
    system.layouts, system.remembered, probes = {}, {}, _Probes(system)
    statement = probes.first
    system.shapes = {name: quantity.shape[1:] for name, quantity in statement.quantities.items()}
    for name in system.flows:
        with blaming(f"the flow {name!r}"):
            _check_expression(statement, statement.slot[name], lambda e: e.is_dcp(), "convex or concave")
            probes.slots_first(lambda one, name=name: one.slot[name])  # type: ignore[misc]
            system.shapes[name] = statement.slot[name].shape[1:]
    for name, formula in system.constraints.items():
        with blaming(f"the constraint {name!r}"):
            for constraint in statement.constraint(name):
                _check_constraint(statement, constraint)
            probes.record_layouts(name, formula)
    for name, formula in system.terms.items():
        with blaming("the utility" if name == "utility" else f"the cost {name!r}"):
            wanted = "concave" if name == "utility" else "convex"
            _check_expression(statement, statement.give(formula), lambda e: e.is_concave(), wanted)
            probes.record_layouts(name, formula)
            statement.term(name)
            if name in system.stand_ins.values() or (name == "utility" and system.ratio):
                _check_expression(probes.single, probes.single.term(name), lambda e: e.is_concave(), wanted)
    for name, queue in system.queues.items():
        with blaming(f"the {'constraint' if name in system.averages else 'queue'} {name!r}"):
            amounts = [queue.inflow, *as_list(queue.outflow)]
            probes.slots_first(lambda one, amounts=amounts: [one.amount(a) for a in amounts])  # type: ignore[misc]
            system.shapes[name] = _check_queue(statement, name, queue)
    system.remembered = statement.remembered
    for name in system.remembered:
        if previous_name(name) in system.shapes and system.linked is None:
            raise InputError(f"cs.previous() needs the name {previous_name(name)!r}, which is taken.")
    declared = Probe(system).fingerprints()
    system.fingerprints = {name: system.fingerprints.get(name, now) for name, now in declared.items()}
    unchanged(system)


def _check_names(system: Declaration) -> None:
    names = [*system.inputs, *system.decisions, *system.flows, *system.queues]
    names += map(previous_name, system.late_inputs)
    names += [f"{name}_price" for name in system.queues]
    for name in names:
        if names.count(name) > 1 or name.startswith("_") or name in ("slot", "device", "utility", "V"):
            raise InputError(f"The name {name!r} is taken. Choose another.")
    for name, decision in system.decisions.items():
        with blaming(f"the decision {name!r}"):
            least, most = (np.broadcast_to(x, as_shape(decision.shape)) for x in decision.bounds)
            if decision.average_of not in (None, *system.decisions, *system.flows):
                raise unknown_name("decision", str(decision.average_of), system.decisions)
            if not np.all(least <= most):
                raise InputError(
                    f"least is {decision.least} and most is {decision.most}; least must be lower."
                )
    for problem in system.problems.values():
        for name in set(problem.decisions) - set(system.decisions):
            raise unknown_name("decision", name, system.decisions)


def _check_constraint(statement: Statement, constraint: Any) -> None:
    if not atoms.is_comparison(constraint):
        raise InputError(
            f"it gave {type(constraint).__name__}. Return comparisons with <=, >= or ==, such as "
            "`slot.charge_time <= 0.4`, or a list of them."
        )
    if averages_in(constraint):
        raise InputError(
            "a long-run limit compares two averages, or one with a number. Take sums and functions inside "
            "cs.average(), and write a limit on a ratio of averages as average(a) <= limit * average(b)."
        )
    wanted = "affine == affine" if atoms.is_equality(constraint) else "convex <= concave"
    _check_expression(statement, constraint.expr, lambda _: constraint.is_dcp(), wanted)
    if not statement.decisions_in(constraint) and not statement.levels_in(constraint):
        raise InputError("it involves no decision, so no scheduler could honour it.")


def _refuse_stand_ins(statement: Statement, name: str, queue: Queue) -> None:
    """A decision that stands for an average may enter only the queue that ties it to that average."""
    system, used = statement.system, statement.decisions_in(statement.queue_flows(name))
    for aim in sorted(used - system.stand_ins.keys()):
        source = system.decisions[aim].average_of
        if source and not (queue.is_virtual and (source in used or source in system.flows)):
            raise InputError(
                f"{aim} only stands for the average of {source}, so a limit on it would limit nothing. "
                f"Limit cs.average(slot.{source}) instead."
            )


def _check_queue(statement: Statement, name: str, queue: Queue) -> tuple[int, ...]:
    inflow, outflows = statement.queue_flows(name)
    for curvature, flows in zip(queue.law.curvatures, ([inflow], outflows), strict=True):
        for flow in flows:
            _check_expression(statement, flow, lambda e, c=curvature: getattr(e, f"is_{c}")(), curvature)  # type: ignore[misc]
    _refuse_stand_ins(statement, name, queue)
    shape: tuple[int, ...] = inflow.shape[1:]
    queue.check(shape)
    return shape


def _check_expression(
    statement: Statement, expression: Any, fits: Callable[[Any], bool], wanted: str
) -> None:
    if not isinstance(expression, cp.Expression):
        raise InputError(
            f"it gave {type(expression).__name__}, and must give a CVXPY expression of the slot."
        )
    if averages_in(expression):
        raise InputError("cs.average() belongs in a constraint, the utility or a cost, and not in a flow.")
    known = {quantity.id for quantity in statement.quantities.values()}
    for leaf in expression.variables() + expression.parameters():
        if leaf.id not in known and not isinstance(leaf, Defined):
            raise InputError("it makes a Variable or Parameter of its own. Use with_decision(), or a number.")
    for constant in expression.constants():
        if isinstance(constant.value, np.ndarray | float) and not np.isfinite(constant.value).all():
            raise InputError("it holds a number that is NaN or infinite.")
    for node in atoms.nodes(expression):
        if atoms.is_perspective(node):
            raise InputError("cp.perspective takes one number, not one a slot. Use cs.rate or its like.")
        with_hermitian_argument(node)
    if not fits(expression):
        raise InputError(f"it must be {wanted} by the DCP rules, and is not. {advice(expression, wanted)}")


def unit_of(statement: Statement, limit: Any) -> str:
    """The unit of a constraint one of whose sides only adds up quantities of one unit, else "unit"."""
    named = {id(value): name for name, value in vars(statement.slot).items()}
    neutral = (Kind.ADDITION, Kind.NEGATION, Kind.SUM, Kind.SELECTION)

    def units(node: Any) -> set[str | None]:
        if id(node) in named:
            return {statement.system.unit(named[id(node)])}
        keeps_unit = atoms.kind_of(node) in neutral or atoms.family_of(node) == "extreme"
        return set().union(*map(units, node.args)) if keeps_unit else {None}

    sides = [limit.use, limit.allowance] if isinstance(limit, AverageLimit) else getattr(limit, "args", [])
    for found in map(units, sides):
        if len(found) == 1 and (unit := found.pop()) is not None:
            return unit
    return "unit"
