"""A system as it looks before its late inputs are revealed.

An input with `revealed="after"` is replaced by a list of *outcomes* with their chances. The decisions with
`fill` settle after it, so each becomes one decision for each outcome. Every limit must hold in all outcomes,
and the utility and the queues' flows are their expectations. The result is an ordinary system.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.declared import RATIO, previous_name
from cvxsched.declaration.laws import InputLaws
from cvxsched.declaration.parts import Flow, Input, as_shape
from cvxsched.errors import InputError
from cvxsched.expressions import atoms
from cvxsched.expressions.shapes import as_list
from cvxsched.formulation.probe import Probe
from cvxsched.formulation.statement import Statement
from cvxsched.model.system import System
from cvxsched.settings import SETTINGS

Part = Callable[[Statement], Any]  # what some formula gives in a statement


def by_outcome(name: str) -> str:
    return f"{name} (by outcome)"


class Outcomes:
    """`values` has each late input in each outcome, unless their law depends on the slot before."""

    def __init__(self, system: System, most: int, seed: int) -> None:
        self.laws, random = InputLaws(system, system.late_inputs, seed), np.random.default_rng(seed)
        self.values: Values | None = None
        self.chances, self._ranks = (
            np.full(most, 1 / most),
            self.laws.spread_ranks(random, most, centred=True),
        )
        if not self.laws.memories:
            self.values, self.chances = self.laws.support(most) or (
                self.laws.at({}, self._ranks),
                self.chances,
            )

    def after(self, name: str, previous: Array) -> Array:
        """The outcomes of one input, for each row of its values in the slot before."""
        law = self.laws[name]
        return np.array([law.values(law.following(law.state_of(row), self._ranks[name])) for row in previous])

    def drawn(self, name: str, random: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return self.after(name, self.laws[name].spec.sampler(random, (shape[0], *shape[2:])))


def outcomes_of(system: System, most: int | None = None, seed: int = 0) -> Outcomes:
    most = most or SETTINGS.outcomes
    return system.cached(("outcomes", most, seed), lambda: Outcomes(system, most, seed))


def expected(system: System, levels: bool = True, outcomes: Outcomes | None = None) -> System:
    """With `levels`, what a queue holds also limits each outcome, and not only their mean."""
    if not system.late_inputs:
        return system
    outcomes = outcomes or outcomes_of(system)
    return system.cached(
        ("expected", levels, outcomes), lambda: _Expectation(system, outcomes).system(levels)
    )


class _Expectation:
    def __init__(self, declared: System, outcomes: Outcomes) -> None:
        self._declared, self._outcomes, self._count = declared, outcomes, len(outcomes.chances)
        self._settling = [name for name, decision in declared.decisions.items() if decision.fill]
        self._probe = Probe(declared)
        if any(hasattr(node, "splits") for node in atoms.nodes(*self._probe.expressions())):
            raise InputError('cs.either() cannot stand in a system with an input that is revealed="after".')
        for name in declared.remembered.keys() & set(self._settling):
            raise InputError(f"{name} settles after an outcome, so cs.previous() cannot take it.")

    def system(self, levels: bool) -> System:
        declared, count = self._declared, self._count

        def change(new: System) -> None:
            new.fingerprints, new.rules, new.parameters = {}, {}, None
            new.untuned = declared.untuned and expected(declared.untuned, levels, self._outcomes)
            for name in declared.late_inputs:
                spec = replace(new.inputs.pop(name), revealed="before")
                new.inputs[previous_name(name)] = spec
                if self._outcomes.values is None:
                    sampler, shape = partial(self._outcomes.drawn, name), (count, *as_shape(spec.shape))
                    new.inputs[by_outcome(name)] = Input(sampler, shape, nonneg=spec.nonneg)
            new.decisions = {
                self._renamed(name): replace(d, shape=(count, *as_shape(d.shape))) if d.fill else d
                for name, d in declared.decisions.items()
            }
            for name in (*declared.late_inputs, *self._settling, *declared.flows):
                if self._is_uncertain(lambda s, name=name: s.slot[name]):  # type: ignore[misc]
                    new.flows[name] = Flow(self._mean(lambda s, name=name: s.slot[name]))  # type: ignore[misc]
            self._restate_terms(new)
            self._restate_limits(new, levels)
            new.added = tuple(map(self._renamed, declared.added))
            for name, problem in declared.problems.items():
                new.problems[name] = replace(problem, decisions=tuple(map(self._renamed, problem.decisions)))

        return declared._changed(change)

    def _restate_terms(self, new: System) -> None:
        declared = self._declared
        for name in declared.terms.keys() - set(declared.stand_ins.values()):
            part = partial(Statement.term, name=name)
            if self._is_uncertain(part):
                new.terms[name] = self._mean(part)
        if declared.ratio:
            above, below = (self._mean(lambda s, f=f: s.stated(f)[0]) for f in declared.ratio)  # type: ignore[misc]
            new.ratio = above, below

    def _restate_limits(self, new: System, levels: bool) -> None:
        for name in self._declared.constraints:
            part = partial(Statement.constraint, name=name)
            if self._is_uncertain(part):
                new.constraints[name] = self._in_every_outcome(part)
        for name, queue in self._declared.queues.items():
            if self._is_uncertain(partial(Statement.queue_flows, name=name)):
                inflow, outflow = (partial(side, name=name) for side in (Statement.inflow, Statement.outflow))
                new.queues[name] = replace(queue, inflow=self._mean(inflow), outflow=self._mean(outflow))
                if levels and not queue.is_virtual:
                    new.constraints[f"{name} in each outcome"] = self._in_every_outcome(
                        partial(_allows, name)
                    )

    def _renamed(self, name: str) -> str:
        return by_outcome(name) if name in self._settling else name

    def _is_uncertain(self, part: Part) -> bool:
        return bool(self._probe.read(part(self._probe), (*self._declared.late_inputs, *self._settling)))

    def _inner(self, slot: Any) -> Statement:
        """The declared system over one row for each slot and outcome."""
        outer, declared, count = slot._statement, self._declared, self._count
        rows = outer.rows

        def repeated(quantity: Any) -> Any:
            return quantity[np.repeat(np.arange(rows) % quantity.shape[0], count)]

        if "_outcomes" not in vars(slot):
            own = {}
            for name in (*declared.inputs, *declared.decisions):
                shape = (rows * count, *declared.shapes[name])
                if by_outcome(name) in outer.quantities:
                    own[name] = cp.reshape(slot[by_outcome(name)], shape, order="C")
                elif name in declared.late_inputs and self._outcomes.values is not None:
                    own[name] = cp.reshape(np.array([self._outcomes.values[name]] * rows), shape, order="C")
                else:
                    own[name] = repeated(slot[name])
            for name, initial in declared.remembered.items():
                own[previous_name(name)] = repeated(outer.previous_of(slot[name], initial))
            if declared.ratio:
                own[RATIO] = repeated(outer.ratio)
            vars(slot)["_outcomes"] = _Inner(declared, rows * count, own, lambda name: repeated(slot[name]))
        inner: Statement = vars(slot)["_outcomes"]
        return inner

    def _mean(self, part: Part) -> Callable[[Any], Any]:
        def formula(slot: Any) -> Any:
            each = part(self._inner(slot))
            each = cp.reshape(each, (each.shape[0] // self._count, self._count, *each.shape[1:]), order="C")
            chances = self._outcomes.chances.reshape(1, -1, *[1] * (each.ndim - 2))
            return cp.sum(cp.multiply(np.broadcast_to(chances, each.shape), each), axis=1)

        return formula

    def _in_every_outcome(self, part: Part) -> Callable[[Any], Any]:
        def formula(slot: Any) -> Any:
            rows, found = slot._statement.rows, []
            for limit in part(self._inner(slot)):
                sides = [cp.multiply(np.ones(limit.shape), side) for side in limit.args]
                found.append(
                    type(limit)(*(cp.reshape(side, (rows, limit.size // rows), order="C") for side in sides))
                )
            return found

        return formula


class _Inner(Statement):
    """Its levels are those of an outer statement, which has them only once a formula asks."""

    def __init__(
        self, system: System, rows: int, quantities: dict[str, Any], level: Callable[[str], Any]
    ) -> None:
        super().__init__(system, rows, quantities)
        self._outer_level = level

    def _new_state(self, name: str, shape: tuple[int, ...], nonneg: bool) -> Any:
        return self._outer_level(name)


def _allows(name: str, statement: Statement) -> list[Any]:
    inflow, outflows = statement.queue_flows(name)
    queue, may_drain = statement.system.queues[name], not statement.is_nonneg(inflow)
    return as_list(list(queue.limits(statement.level(name), inflow, outflows, may_drain).values()))
