"""`stationary`: the long-run optimum U*, and what each queue and constraint is worth."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxsched.arrays import Array, Values
from cvxsched.errors import InputError, SolveError, unknown_name
from cvxsched.modeling.evaluate import as_function
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import STATIONARY, draw, whole_number, window
from cvxsched.offline.dual import BLOCK, Dual, Solved, dual_at, few_samples, minimise_dual, solve_few
from cvxsched.online.physics import rows_within
from cvxsched.online.slot_solver import METHODS, SlotSolver
from cvxsched.progress import tracked

MOST_SAMPLES = 100_000_000
_AGREEMENT = 1e-4


@dataclass(frozen=True, repr=False, eq=False)
class Stationary:
    """`value` estimates U*, the best long-run utility with unlimited buffers and batteries.

    Every price is the utility gained a slot when a limit is loosened by one SI unit in every slot, so none is
    negative, except that of an equality, which is for raising its right side. `prices` has those of the
    queues, and `shadow_prices` those of the constraints. `worth` is the utility gained, at the margin, from
    100% more of each resource. `disagreement` is the relative distance between CVXPY's optimum and the dual
    over single slots, on the same samples.
    """

    system: System
    value: float
    stderr: float
    prices: dict[str, Array]
    shadow_prices: dict[str, Array]
    worth: dict[str, float]
    samples: int
    seed: int
    method: str
    disagreement: float
    notes: tuple[str, ...] = field(default=())

    @property
    def bottleneck(self) -> str:
        """The resource that is worth most, or "none" if more of any would gain next to nothing."""
        name = max(self.worth, key=self.worth.__getitem__, default="none")
        return name if self.worth.get(name, 0.0) > 1e-4 * abs(self.value) else "none"

    @cached_property
    def constraints(self) -> pd.DataFrame:
        """Each added constraint's shadow price, summed over its entries, and what it costs in U*.

        The cost takes one more solve a constraint, without it, on the same samples.
        """
        system, rows = self.system, []
        for name in (name for name in system.added if name in system.constraints):
            price = sum(
                float(np.sum(p))
                for key, p in self.shadow_prices.items()
                if key == name or key.startswith(f"{name} (")
            )
            relaxed = stationary(system.without_constraint(name), self.samples, self.seed)
            unit = system.constraint_units[name]
            rows.append(
                (
                    name,
                    price,
                    f"{system.utility_unit or 'utility'} per {unit or '1'}",
                    max(relaxed.value - self.value, 0.0),
                )
            )
        return pd.DataFrame(rows, columns=["constraint", "price", "unit", "cost"]).set_index("constraint")

    def __repr__(self) -> str:
        head = f"U* = {self.value:.6g} +- {self.stderr:.2g} ({self.samples:,} samples)"
        return "\n".join([f"{head}; bottleneck: {self.bottleneck}", *self.notes])


def stationary(system: System, samples: int | None = None, seed: int = 0, method: str = "auto") -> Stationary:
    """U* from independent draws of the inputs, or from the rows of measured ones.

    With "closed-form" the dual runs over the batched closed forms, by default on 100,000 samples of a
    ten-device system. With "cvxpy" one conic problem takes all the samples. "auto" uses the closed forms
    where they apply, and else CVXPY, by default on about 2,000.
    """
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    planner = SlotSolver(system, method)
    closed = planner.all_closed(system.split)
    few = few_samples(system)
    if samples is None:
        samples = max(min(100_000, rows_within(system, 20_000_000)), few) if closed else 8 * few
        recorded = system.recorded_slots
        samples = (
            -(-samples // recorded) * recorded if recorded and (closed or recorded <= samples) else samples
        )
    samples = whole_number("samples", samples, 2, MOST_SAMPLES)
    if method == "cvxpy" and samples > 50 * few:
        raise InputError(
            f"samples is {samples:,}; one conic problem holds {50 * few:,} here. Use the method 'auto'."
        )
    few = samples if method == "cvxpy" or samples <= 3 * few else few
    step = max(rows_within(system, BLOCK), few)

    def blocks() -> Iterable[Values]:
        for part in tracked(range(-(-samples // step)), "stationary optimum", -(-samples // step)):
            yield draw(system, min(step, samples - part * step), seed, STATIONARY, part, scatter=part * step)

    first = window(next(iter(blocks())), 0, few)
    solved = solve_few(system, first)
    dual = dual_at(system, [first], solved.prices)
    disagreement = _checked_agreement(dual, solved)
    if samples > few:
        dual, solved = minimise_dual(system, first, blocks, {}, solved)
    duals = _constraint_duals(solved)
    shadow = _shadow_prices(system, duals, dual if samples > few else None) | {
        name: dual.prices[name] for name in system.averages
    }
    notes = list(planner.notes)
    if any(decision.binary for decision in system.decisions.values()):
        notes.append("Binary decisions are relaxed to time sharing, so this is an upper limit on U*.")
    if any(queue.max_age is not None for queue in system.queues.values()):
        notes.append("The stationary problem ignores the age limit, so this is an upper limit on U*.")
    if system.recorded_slots:
        notes.append(
            "Measured rows stand in for their distribution; the standard error leaves out their own."
        )
    used = "closed-form" if closed else "cvxpy"
    worth = _worth(solved, duals)
    return Stationary(
        system,
        dual.value,
        dual.stderr,
        dual.prices,
        shadow,
        worth,
        samples,
        seed,
        used,
        disagreement,
        tuple(notes),
    )


def _checked_agreement(dual: Dual, solved: Solved) -> float:
    size = max(abs(dual.value), float(np.abs(solved.model.conic.cost) @ np.abs(solved.x)), 1e-300)
    disagreement = abs(dual.value - solved.upper) / size
    floor = 1e-6 * float(np.abs(solved.model.conic.cost).max(initial=0.0))
    if abs(dual.value - solved.upper) > _AGREEMENT * size + abs(solved.value - solved.upper) + floor:
        raise SolveError(
            f"The slot solvers give U* = {dual.value:.8g} and CVXPY gives {solved.upper:.8g} on the same "
            "samples. Run verify on this system's closed forms."
        )
    return disagreement


def _constraint_duals(solved: Solved) -> dict[str, list[tuple[Any, Array]]]:
    """Each constraint of each name, with its dual in every sample."""
    model = solved.model
    return {
        name: [(c, solved.y[model.extraction.rows(c)]) for c in stated]
        for name, stated in model.constraints.items()
    }


def _shadow_prices(
    system: System, duals: Mapping[str, list[tuple[Any, Array]]], over_all: Dual | None
) -> dict[str, Array]:
    prices = {}
    for name in system.constraints:
        per_slot = [] if system.averages.get(name) == name else duals.get(name, [])
        for k, (constraint, dual) in enumerate(per_slot):
            price = (
                over_all.constraint_duals.get(f"{name}/{k}", dual.sum(axis=0))
                if over_all
                else dual.sum(axis=0)
            )
            single = len(per_slot) == 1 and name not in system.averages.values()
            equality = isinstance(constraint, cp.constraints.Equality)
            prices[name if single else f"{name} (slot {k + 1})"] = (
                price if equality else np.maximum(price, 0.0)
            )
    return prices


def _worth(solved: Solved, duals: Mapping[str, list[tuple[Any, Array]]]) -> dict[str, float]:
    """Price times supply: a constraint's right side, a battery's inflow, or another queue's outflow."""
    model, values = solved.model, {name: solved.x[columns] for name, columns in solved.model.columns.items()}
    to_numpy = {model.statement.quantities[name].id: name for name in values}

    def worth(name: str) -> float:
        if name in model.balance_rows:
            battery = model.system.queues[name].kind == "battery"
            supply = model.statement.inflow(name) if battery else model.statement.outflow(name)
            return float(
                np.sum(solved.prices[name] * np.abs(as_function(supply, to_numpy)(values)).mean(axis=0))
            )
        return sum(
            float(np.sum(dual * np.abs(as_function(c.args[1], to_numpy)(values))))
            for c, dual in duals.get(name, [])
        )

    system = model.system
    resources = system.resources or {name: [name] for name in system.constraints}
    resources = resources | {name: [name] for name in system.added if name in system.constraints}
    with np.errstate(all="ignore"):
        return {resource: max(sum(map(worth, names)), 0.0) for resource, names in resources.items()}
