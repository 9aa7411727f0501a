"""`Run`: one policy on one trace, with everything that happened."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cvxsched.arrays import Array
from cvxsched.declaration.trace import slots_of
from cvxsched.model.system import System
from cvxsched.online import advice, measures
from cvxsched.online.physics import physics
from cvxsched.online.simulator import Record
from cvxsched.settings import SETTINGS

OVERSHOOT = 0.02  # a long-run constraint missed by more than this is flagged


@dataclass(repr=False, eq=False)
class Run:
    """`values` has each input, level (at the slot's start) and executed decision, one row a slot.

    `final` has the levels after the last slot. `cuts` counts the slots in which the simulator had to cut a
    decision, by constraint, and `violations` those in which a constraint was broken all the same. `answers`
    counts the slot problems by who solved them.
    """

    system: System
    policy: str
    values: dict[str, Array]
    final: dict[str, Array]
    cuts: dict[str, int]
    violations: dict[str, int]
    answers: dict[str, int] = field(default_factory=dict)
    _notes: list[str] = field(default_factory=list)
    _left_out: tuple[str, ...] = ()  # the decisions that the policy never gave

    @property
    def trace(self) -> dict[str, Array]:
        """The inputs, on which another policy or `hindsight` can be run."""
        return {name: self.values[name] for name in self.system.inputs}

    @property
    def method(self) -> str:
        """ "cvxpy" if any slot problem went to CVXPY, else "closed-form"."""
        return "cvxpy" if self.answers.keys() - {"closed-form"} else "closed-form"

    @cached_property
    def _measured(self) -> tuple[dict[str, float], list[str]]:
        return measures.summarise(self.system, self.values)

    @property
    def figures(self) -> dict[str, Any]:
        """The summary as a dictionary."""
        figures, growing = self._measured
        return figures | {
            "stable": not growing,
            "cuts": sum(self.cuts.values()),
            "violations": sum(self.violations.values()),
            "failed_slots": self.answers.get("failed", 0) + self.answers.get("unproven", 0),
        }

    @cached_property
    def summary(self) -> pd.Series:
        """Utility, throughput, queues and stability, in SI. The warm-up is the first half of the run."""
        return pd.Series(self.figures, name=self.policy, dtype=object)

    @property
    def notes(self) -> list[str]:
        """What a reader of the summary should know."""
        system, (figures, growing), notes = self.system, self._measured, list(self._notes)
        if growing:
            notes.append(f"{self.policy} is not stable over this run: {', '.join(growing)} kept growing.")
        for name, count in self.violations.items():
            notes.append(f"{self.policy} broke {name!r} in {count:,} slots.")
        for name, count in self.cuts.items():
            if name in system.added:
                notes.append(
                    f"{self.policy} did not honour {name!r}; the simulator cut it in {count:,} slots."
                )
        for name in measures.long_run_limits(system):
            if (missed := figures[f"{name}_overshoot"]) > OVERSHOOT:
                notes.append(f"{self.policy} missed the long-run constraint {name!r} by {missed:.1%}.")
        for kind, effect in (("failed", "stayed idle"), ("unproven", "used a feasible answer")):
            if self.answers.get(kind):
                notes.append(
                    f"No solver proved {self.answers[kind]:,} slot problems; {self.policy} {effect}."
                )
        if self.violations:
            notes += advice.on_fixed_drains(system, self.violations)
        notes += advice.on_left_out(system, self.policy, self._left_out, self.values)
        notes += advice.on_default_weights(system, self.values)
        return [*notes, system.chosen] if system.chosen else notes

    @cached_property
    def frame(self) -> pd.DataFrame:
        """One row a slot and device. A slot's own quantity repeats; a further axis gives columns x[j]."""
        slots, devices = slots_of(self.values), self.system.devices
        world = physics(self.system, slots)
        quantities = self.values | {name: flow(self.values) for name, flow in world.flows.items()}
        columns = {"slot": np.repeat(np.arange(slots), devices), "device": np.tile(np.arange(devices), slots)}
        for name, value in (quantities | {"utility": world.utility(self.values)}).items():
            if value.shape[1:2] == (devices,):
                table = value.reshape(slots * devices, -1)
            else:
                table = np.repeat(value.reshape(slots, -1), devices, axis=0)
            single = table.shape[1] == 1 and value.ndim <= 2
            columns |= {name if single else f"{name}[{j}]": column for j, column in enumerate(table.T)}
        return pd.DataFrame(columns)

    def guarantees(self, optimum: float | None = None) -> pd.DataFrame:
        """The paper's theorems for this policy, held against the run. Those on the gap need U* as `optimum`.

        The theorems are about the system as published, so an amended one has none.
        """
        rows = []
        for guarantee in () if self.system.added else self.system.guarantees:
            if self.policy not in guarantee.policies or (guarantee.measure is None and optimum is None):
                continue
            if guarantee.measure:
                measured = guarantee.measure(self.values)
            else:
                measured = optimum - self.figures["utility_after_warmup"]
            holds = bool(measured <= guarantee.limit + 1e-9 * abs(guarantee.limit))
            rows.append(
                (
                    self.policy,
                    guarantee.name,
                    guarantee.limit,
                    measured,
                    guarantee.unit,
                    holds,
                    guarantee.unmet,
                )
            )
        return pd.DataFrame(
            rows, columns=["policy", "guarantee", "limit", "measured", "unit", "holds", "unmet"]
        )

    def __repr__(self) -> str:
        title = f"Run of {self.policy} on {self.system.name}, {slots_of(self.values):,} slots, {self.method}"
        shown = self.summary.map(lambda x: f"{x:.6g}" if isinstance(x, float) else x)
        return "\n".join([title, shown.to_string(), *self.notes])

    def _repr_html_(self) -> str:
        from html import escape

        return self.summary.to_frame().to_html() + "".join(f"<p>{escape(note)}</p>" for note in self.notes)


def run_from(system: System, policy: str, record: Record, index: int) -> Run:
    """One run of a record, audited. A cut counts unless it is rounding beside what the run uses."""
    values = {name: np.ascontiguousarray(value[:, index]) for name, value in record.values.items()}
    sizes = {limit.name: 0.0 for limit in record.cuts if not isinstance(limit, str)}
    for stated in physics(system, slots_of(values)).feasibility.limits:
        if stated.name in sizes:
            sizes[stated.name] = max(sizes[stated.name], stated.largest_use(values))
    cut_slots: dict[str, Array] = {}
    for limit, excess in record.cuts.items():
        if isinstance(limit, str):
            name, size = f"{limit} range", np.abs(values[limit]).max()
            if limit in system.stand_ins:
                continue
        else:
            name, size = limit.name, sizes[limit.name]
        cut_slots[name] = (excess[:, index] > SETTINGS.residual * size) | cut_slots.get(name, False)
    cuts = +Counter({name: int(slots.sum()) for name, slots in cut_slots.items()})
    final = {name: np.array(level[index]) for name, level in record.final.items()}
    left_out = tuple(name for name in system.decisions if name not in record.decided)
    violations = measures.violations(system, values)
    return Run(system, policy, values, final, dict(cuts), violations, _left_out=left_out)
