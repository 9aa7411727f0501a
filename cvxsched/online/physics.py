"""The declared physics in NumPy: cut decisions to what is possible, move the queues, and audit a run."""

import math
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values, along_rows, row_totals
from cvxsched.modeling.evaluate import Function
from cvxsched.modeling.statement import Statement
from cvxsched.modeling.system import System

TOLERANCE = 1e-6  # a cut or a violation below this share of the constraint's size is rounding

UNLIMITED = 1e40  # stands for infinity, which a zero coefficient would turn into NaN


class Limit:
    """One constraint, `use <= allowed`. Where it can, `cut` enforces it by shrinking decisions in `use`."""

    def __init__(
        self, name: str, constraint: Any, order: list[str], to_numpy: Callable[[Any], Function]
    ) -> None:
        """`order` lists the decisions as declared. Their variables carry their names."""
        use, allowed = constraint.args
        self.name, self.shape = name, constraint.shape
        self.use, self.allowed = to_numpy(use), to_numpy(allowed)
        self.equality = isinstance(constraint, cp.constraints.Equality)
        self.decisions, others = (
            {v.name() for v in side.variables()} & set(order) for side in constraint.args
        )
        self.plain = isinstance(use, cp.Variable) and use.shape == self.shape
        self.can_cut = bool(self.decisions) and not self.equality and not self.decisions & others
        # A limit is enforced once the decisions that it depends on are final.
        own = max(map(order.index, self.decisions), default=0)
        self.turn = (max([own, *map(order.index, others)]), -own, not self.plain)
        self._affine = use.is_affine()
        self._reach: dict[tuple[str, int], Array] = {}

    def cut(self, values: dict[str, Array]) -> Array | None:
        """Returns each row's largest excess, or None if the limit held."""
        use, allowed = self.use(values), self.allowed(values)
        over = use > allowed
        if not over.any():
            return None
        if self.plain:
            values[next(iter(self.decisions))] = np.minimum(use, np.maximum(allowed, 0.0))
        else:
            # `use` is convex, so going a share of the way to zero removes at least that share of it.
            idle = self.use(values | {name: np.zeros_like(values[name]) for name in self.decisions})
            share = np.where(over & (idle <= allowed), (allowed - idle) / (use - idle), 1.0)
            if not self._affine:
                share = self._bisected(values, allowed, share)
            values |= {name: values[name] * self._spread(share, name, values) for name in self.decisions}
        return np.where(over, use - allowed, 0.0).reshape(len(over), -1).max(axis=1)

    def _bisected(self, values: dict[str, Array], allowed: Array, safe: Array) -> Array:
        """A curved use falls faster than in proportion, so search for the largest share that fits."""
        low, high = np.log(np.maximum(safe, 1e-300)), np.zeros_like(safe)
        for _ in range(4 if safe.min() > 1 - 1e-6 else 50):
            middle = (low + high) / 2
            shrunk = {
                name: values[name] * self._spread(np.exp(middle), name, values) for name in self.decisions
            }
            fits = self.use(values | shrunk) <= allowed
            low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        return np.where(low > np.log(1e-300), np.exp(low), 0.0)

    def _spread(self, share: Array, name: str, values: dict[str, Array]) -> Array:
        """The share for each entry of a decision: the least over the constraint's entries that hold it."""
        decision = values[name]
        if share.shape == decision.shape:
            return share
        share = share.reshape(len(share), 1, -1)
        # Each axis gives a share that is safe for a whole slice, so an entry may take the largest of them.
        spread = along_rows(share.min(axis=(1, 2)), decision)
        for axis in range(1, decision.ndim):
            if decision.shape[axis] * share.shape[2] <= 4_000_000:
                least = np.where(self._reached(name, axis, values), share, 1.0).min(axis=2)
                others = [k for k in range(1, decision.ndim) if k != axis]
                spread = np.maximum(spread, np.expand_dims(least, others))
        return spread

    def _reached(self, name: str, axis: int, values: dict[str, Array]) -> Array:
        """Which entries of the constraint each slice of a decision along `axis` is part of."""
        if (name, axis) not in self._reach:
            idle, rows = values | {other: np.zeros_like(values[other]) for other in self.decisions}, []
            for index in range(values[name].shape[axis]):
                marked = idle[name].copy()
                np.moveaxis(marked, axis, 0)[index] = np.nan
                rows.append(np.isnan(np.broadcast_to(self.use(idle | {name: marked}), self.shape)[0]).ravel())
            self._reach[name, axis] = np.array(rows)
        return self._reach[name, axis]

    def audit(self, values: Values) -> tuple[Array, float]:
        """Which rows break the limit, and the least excess that counts."""
        use, allowed = self.use(values), self.allowed(values)
        excess = np.abs(use - allowed) if self.equality else use - allowed
        sized = np.abs(use if self.decisions else allowed)
        least = TOLERANCE * float(np.max(sized, where=np.isfinite(sized), initial=0.0))
        if excess.max() <= least:
            return np.zeros(self.shape[0], dtype=bool), least
        broken = ~(excess <= np.maximum(least, TOLERANCE * np.abs(allowed)))
        return np.asarray(broken.reshape(len(broken), -1).any(axis=1)), least


class Physics:
    """Works on a dictionary of inputs, levels and decisions with `rows` rows: runs, or slots of one run."""

    def __init__(self, system: System, rows: int, unlimited: bool = False) -> None:
        self.system, self.rows = system, rows
        self._statement = statement = Statement(system, rows)
        levels = statement.case_parameters()
        self._to_numpy = to_numpy = statement.evaluator(levels)
        stated = statement.constraints | statement.queue_limits(None if unlimited else levels)
        order = list(system.decisions)
        self.limits = [Limit(name, c, order, to_numpy) for name, group in stated.items() for c in group]
        self._cutters = sorted(
            (limit for limit in self.limits if limit.can_cut), key=lambda limit: limit.turn
        )
        self.inflow = {name: to_numpy(statement.inflow(name)) for name in system.queues}
        self.outflow = {name: to_numpy(statement.outflow(name)) for name in system.queues}
        self._capped = {name for name, queue in system.queues.items() if np.isfinite(queue.capacity).any()}

    @cached_property
    def _terms(self) -> list[Function]:
        return [self._to_numpy(term) for term in self._statement.terms.values()]

    @cached_property
    def flows(self) -> dict[str, Function]:
        return {name: self._to_numpy(self._statement.slot[name]) for name in self.system.flows}

    def utility(self, values: Values) -> Array:
        """Of each row."""
        return sum((term(values) for term in self._terms), np.zeros(self.rows))

    def strain(self, name: str, values: Values) -> Array:
        return self.system.queues[name].sign * (self.inflow[name](values) - self.outflow[name](values))

    def limit_is_inflow(self, name: str) -> bool:
        """True for `average(...) >= limit`."""
        return not self._statement.inflow(name).variables()

    def priced_utility(self, values: Values, prices: Values) -> Array:
        """Each row's utility less its strain on the queues, at these prices."""
        costs = (row_totals(price * self.strain(name, values)) for name, price in prices.items())
        return self.utility(values) - sum(costs)

    def offer(self, values: dict[str, Array], decided: Values) -> list[str]:
        """Put a policy's decisions into `values`, and defaults for the rest. Returns those left to fill."""
        to_fill = []
        for name, decision in self.system.decisions.items():
            if name in decided:
                values[name] = decided[name]
            else:
                default = np.clip(UNLIMITED if decision.fill else 0.0, decision.least, decision.most)
                values[name] = np.full((self.rows, *self.system.shapes[name]), default, dtype=float)
                to_fill += [name] if decision.fill else []
        return to_fill

    def enforce(self, values: dict[str, Array], to_fill: Collection[str]) -> dict[Limit | str, Array]:
        """Cut the decisions in `values`. Returns each row's excess over the limits and ranges that cut."""
        cuts: dict[Limit | str, Array] = {}
        for name, decision in self.system.decisions.items():
            offered = values[name]
            if name not in to_fill and ((offered < decision.least) | (offered > decision.most)).any():
                values[name] = np.clip(offered, decision.least, decision.most)
                cuts[name] = np.abs(values[name] - offered).reshape(self.rows, -1).max(axis=1)
        for limit in self._cutters:
            excess = limit.cut(values)
            if excess is not None and not limit.decisions.issubset(to_fill):
                cuts[limit] = excess
        return cuts

    def advance(self, values: Values, offered: Values) -> dict[str, Array]:
        """The levels at the start of the next slot."""
        levels = {}
        for name, queue in self.system.queues.items():
            flows = offered if queue.internal else values
            level, inflow, outflow = values[name], self.inflow[name](flows), self.outflow[name](flows)
            if queue.kind == "virtual":
                level = np.maximum(level + inflow - outflow, 0.0)
            elif queue.inflow_first:
                level = np.maximum(np.minimum(level + inflow, queue.capacity) - outflow, 0.0)
            else:
                level = np.maximum(level - outflow, 0.0) + inflow
                level = np.minimum(level, queue.capacity) if name in self._capped else level
            levels[name] = level
        return levels


def physics(system: System, rows: int, unlimited: bool = False) -> Physics:
    return system.cached(("physics", rows, unlimited), lambda: Physics(system, rows, unlimited))


def initial_levels(system: System) -> dict[str, Array]:
    return {name: np.full(system.shapes[name], q.initial, dtype=float) for name, q in system.queues.items()}


def rows_within(system: System, values: int) -> int:
    """How many slots hold about this many values."""
    return max(1, math.floor(values / system.size))
