"""A stretch of slots that one conic problem can hold, and the best that is known of its optimum."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Values
from cvxsched.conic.gap import Gap
from cvxsched.declaration.trace import slots_of
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import Ending
from cvxsched.offline.models import HindsightModel
from cvxsched.online.physics import physics
from cvxsched.online.run import Run, run_from
from cvxsched.online.simulator import Simulator
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_ROWS_A_SECOND = 30_000  # that CVXPY compiles


@dataclass(frozen=True)
class Effort:
    tolerance: float  # of the interval, relative
    deadline: float

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def affordable_rows(self) -> float:
        """The largest problem to build now. Building cannot be interrupted, so it must end well in time."""
        return _ROWS_A_SECOND * max(self.left, 2.0)

    def met(self, lower: float, upper: float, negligible: float = 0.0) -> bool:
        return Gap.between(min(lower, upper), upper, negligible).within(self.tolerance)


def replay(
    system: System, inputs: Values, decisions: Values, start: Values | None = None, deadline: float = np.inf
) -> Run:
    """A schedule through the exact simulator. One that needs many cuts is slow, and may time out."""
    simulator = Simulator(system, 1, replaying=True)
    simulator.reset({name: inputs[name][:, None] for name in system.inputs}, start)
    for slot in tracked(range(simulator.slots), "replaying", simulator.slots):
        if time.monotonic() > deadline:
            raise TimeoutError
        simulator.step({name: decisions[name][slot : slot + 1] for name in system.decisions})
    return run_from(system, "hindsight", simulator.record("hindsight"), 0)


@dataclass(frozen=True, eq=False)
class Window:
    """`recent` holds, for each queue with an age limit, its inflows in the slots before the `start`.

    `reference` is a run over the same slots. It gives sizes, and binary decisions that work.
    """

    system: System
    inputs: Values
    start: Values
    recent: Values
    end: Ending
    reference: Values

    @property
    def slots(self) -> int:
        return slots_of(self.inputs)

    @cached_property
    def model(self) -> HindsightModel:
        return HindsightModel(self.system, self.inputs, self.start, self.end, self.recent)

    @property
    def binary(self) -> list[str]:
        return [name for name, decision in self.system.decisions.items() if decision.binary]

    def recent_after(self, run: Run, slots: int) -> Values:
        """`recent`, once so many slots of a run over this window have passed."""
        inflow, found = physics(self.system, self.slots).inflow, {}
        for name, queue in self.system.queues.items():
            if queue.max_age is not None:
                inflows = np.concatenate([self.recent[name], inflow[name](run.values)[:slots]])
                found[name] = inflows[-queue.max_age :]
        return found


class Offer(NamedTuple):
    feasible: bool
    replay: Run | None  # None if the time ran out


class Bracket:
    """The best schedule, which only a replay can admit, and the best proven bound."""

    def __init__(self, window: Window, effort: Effort, upper: float = np.inf) -> None:
        self.window, self.effort = window, effort
        self.schedule: Run | None = None
        self.lower, self.upper = -np.inf, upper
        self.size = self.negligible = 0.0  # of the objective's terms, and below which it counts as zero
        self.tried: list[str] = []

    def near_upper(self, value: float) -> bool:
        return self.effort.met(value, self.upper, self.negligible)

    @property
    def open(self) -> bool:
        """Whether there is both need and time for more work."""
        return self.effort.left > 0 and not self.near_upper(self.lower)

    def offer(self, decisions: Values, patient: bool = False) -> Offer:
        """Keep a schedule if its replay is feasible and better. A `patient` replay ignores the time limit."""
        system, end = self.window.system, self.window.end
        deadline = np.inf if patient else self.effort.deadline + SETTINGS.replay_grace
        try:
            run = replay(system, self.window.inputs, decisions, self.window.start, deadline)
        except TimeoutError:
            return Offer(False, None)
        if not end.reached_by(system, run):
            return Offer(False, run)
        self.admit(run)
        return Offer(True, run)

    def admit(self, run: Run | None) -> None:
        """Keep a replay that is known to be feasible, if it is better."""
        if run is not None:
            score = self.window.end.score(self.window.system, run)
            if score > self.lower:
                self.schedule, self.lower = run, score
