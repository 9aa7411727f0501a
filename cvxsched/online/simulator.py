"""The simulator, on many runs at once. Every policy and every replay goes through it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.declared import previous_name
from cvxsched.errors import InputError
from cvxsched.formulation.ages import still_young
from cvxsched.model.system import System
from cvxsched.online.physics import Physics, initial_state, physics
from cvxsched.settings import SETTINGS
from cvxsched.solving.feasibility import UNLIMITED
from cvxsched.solving.limit import Limit


@dataclass
class Record:
    """Arrays are (slots, runs, ...)."""

    values: dict[str, Array]  # inputs, levels at each slot's start, executed decisions, the policy's extras
    final: dict[str, Array] = field(default_factory=dict)  # levels after the last slot: (runs, ...)
    cuts: dict[Limit | str, Array] = field(default_factory=dict)  # the excess that each limit removed
    decided: set[str] = field(default_factory=set)  # what the policy gave in some slot


class Simulator:
    """`reset` takes the inputs, and each `step` executes one slot. A slot's arrays are (runs, ...).

    When `replaying` a solver's schedule, its rounding is taken out of equalities and age limits too.
    """

    def __init__(
        self,
        system: System,
        runs: int,
        prices: Callable[[Values], Values] | None = None,
        replaying: bool = False,
        recording: bool = True,
    ) -> None:
        self.system, self.runs, self._recording = system, runs, recording
        self._prices, self._replaying, self._late = prices, replaying, system.late_inputs
        self._max_ages = {name: q.max_age for name, q in system.queues.items() if q.max_age is not None}

    @cached_property
    def world(self) -> Physics:
        return physics(self.system, self.runs)

    def __getstate__(self) -> dict[str, Any]:
        """A copy builds its own physics, since copying a CVXPY variable changes its id."""
        return {key: value for key, value in vars(self).items() if key != "world"}

    def reset(self, inputs: Values, start: Values | None = None) -> None:
        """`inputs` are (slots, runs, ...), and `start` is one run's state before the first slot."""
        self.inputs, self.slot, self.slots = inputs, 0, len(next(iter(inputs.values())))
        start = start or initial_state(self.system)
        self.levels = {name: np.repeat(level[None], self.runs, axis=0) for name, level in start.items()}
        self.previous: Values | None = None  # the last slot, as it was executed
        self._recent = {name: [self.levels[name]] for name in self._max_ages}
        self._record = Record(dict(inputs))

    @property
    def done(self) -> bool:
        return self.slot == self.slots

    def _state(self) -> dict[str, Array]:
        return {name: trace[self.slot] for name, trace in self.inputs.items()} | self.levels

    def seen(self) -> dict[str, Array]:
        """What a scheduler knows as it decides: the inputs that are revealed, the levels and their prices."""
        seen = self._state() | dict(self._prices(self.levels) if self._prices else {})
        for name in self._late:
            now = seen.pop(name)
            seen[previous_name(name)] = self.inputs[name][self.slot - 1] if self.slot else np.zeros_like(now)
        return seen

    def young(self, slots: int) -> dict[str, Array]:
        """For each queue with an age limit, coming slot and run: how much of what has arrived may stay."""
        return {
            name: still_young(np.array(self._recent[name]), max_age, slots)
            for name, max_age in self._max_ages.items()
        }

    def step(self, decided: Values) -> dict[str, Array]:
        """Cut the decisions to what is possible, and move the queues. Returns the slot as it was executed.

        A decision is left out by its name, or in one run by NaN. Entries that are no decisions are recorded.
        """
        values, world = self._state(), self.world
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            offered, cuts = world.execute(values, decided, self._replaying)
            self.levels = world.advance(values, offered)
        for name, max_age in self._max_ages.items():
            if self._replaying:
                self.levels[name] = np.maximum(self.levels[name] - self._overdue_crumbs(name, values), 0.0)
            self._recent[name] = [*self._recent[name], world.inflow[name](values)][-max_age:]
        self.previous = executed = {**decided, **values}
        if self._recording:
            self._record.decided.update(decided)
            self._write_slot(executed, cuts)
        self.slot += 1
        return executed

    def _overdue_crumbs(self, name: str, values: Values) -> Array:
        """What rounding left of data that had to leave. A steep utility would gain from it later."""
        overdue = values[name] - self.world.outflow[name](values) - self.young(1)[name][0]
        return np.where((overdue > 0) & (overdue <= SETTINGS.residual * values[name]), overdue, 0.0)

    def _write_slot(self, executed: Values, cuts: dict[Limit | str, Array]) -> None:
        for name, value in executed.items():
            if name not in self.inputs:
                self._write(self._record.values, name, value)
        for limit, excess in cuts.items():
            self._write(self._record.cuts, limit, excess, (self.runs,))

    def _write(self, table: dict, key: Limit | str, value: Array, shape: tuple[int, ...] = ()) -> None:
        if key not in table:
            table[key] = np.zeros((self.slots, *(shape or np.shape(value))))
        table[key][self.slot] = value

    def record(self, label: str) -> Record:
        """Of the finished runs of the policy `label`."""
        for name in self.system.decisions:
            sound = np.abs(self._record.values[name]) < UNLIMITED
            if not sound.all():
                slot = int(np.argwhere(~sound)[0, 0])
                raise InputError(f"{label} left {name} at NaN or without a limit in slot {slot}.")
        self._record.final = self.levels
        return self._record
