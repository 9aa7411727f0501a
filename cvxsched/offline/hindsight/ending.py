"""How a hindsight schedule must end, and the score of a run under such an end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.trace import slots_of
from cvxsched.errors import InputError, unknown_name
from cvxsched.formulation.probe import Probe
from cvxsched.model.system import System
from cvxsched.online.measures import mean_utility, ratio_sides, with_averages
from cvxsched.online.physics import physics
from cvxsched.online.run import Run
from cvxsched.settings import SETTINGS


@dataclass(frozen=True)
class Ending:
    """A queue in `limits` must end no worse than that level; if it is virtual, that is its total drift.

    A queue in `prices` pays for its change of level. Any other is free.
    """

    limits: Values
    prices: Values = field(default_factory=dict)

    @staticmethod
    def like(system: System, run: Run) -> "Ending":
        """A budget that the run left unused stays available. An average's stand-in may not exceed it."""
        limits = {name: path[-1] for name, path in paths(system, run).items()}
        for name in _virtual_queues(system):
            limits[name] = np.maximum(limits[name], 0.0) * (name not in tied_to_averages(system))
        return Ending(limits)

    @staticmethod
    def at_levels(system: System, levels: Mapping[str, Any]) -> "Ending":
        """Long-run constraints hold over the trace, and the queues that are not named are free."""
        limits = {name: np.zeros(system.shapes[name]) for name in _virtual_queues(system)}
        real = [name for name, queue in system.queues.items() if not queue.is_virtual]
        for name, level in levels.items():
            if name not in real:
                raise unknown_name("queue", name, real)
            try:
                limits[name] = np.broadcast_to(np.asarray(level, dtype=float), system.shapes[name])
            except (TypeError, ValueError):
                raise InputError(
                    f"The end of {name} is {level!r}; give levels of shape {system.shapes[name]}."
                ) from None
            if not np.all(np.isfinite(limits[name]) & (limits[name] >= 0)):
                raise InputError(f"The end of {name} is {level!r}; a level is finite and not negative.")
        return Ending(limits)

    @staticmethod
    def priced(system: System, prices: Values) -> "Ending":
        tied = tied_to_averages(system)
        limits = {name: np.zeros(system.shapes[name]) for name in _virtual_queues(system) if name in tied}
        return Ending(limits, {name: price for name, price in prices.items() if name not in tied})

    def charges(self, system: System, run: Run) -> dict[str, float]:
        """What the change of each priced queue's level costs, a slot."""
        slots = slots_of(run.values)
        return {
            name: system.queues[name].sign
            * float(np.sum(price * (run.final[name] - run.values[name][0])))
            / slots
            for name, price in self.prices.items()
        }

    def score(self, system: System, run: Run) -> float:
        """The mean utility less those charges: with a priced end, the settled utility.

        A ratio pays them out of its numerator.
        """
        charges = sum(self.charges(system, run).values())
        if system.ratio and charges:
            charges /= max(ratio_sides(system, with_averages(system, run.values))[1], 1e-300)
        return mean_utility(system, run.values) - charges

    def reached_by(self, system: System, run: Run) -> bool:
        """Whether a run keeps every constraint and ends within the limits."""
        world, path = physics(system, slots_of(run.values)), paths(system, run)
        for name, limit in self.limits.items():
            passed = sum(np.abs(side[name](run.values)).sum(axis=0) for side in (world.inflow, world.outflow))
            slack = SETTINGS.end_residual * (np.max(passed) + np.abs(limit))
            if not np.all(system.queues[name].sign * (path[name][-1] - limit) <= slack):
                return False
        return not run.violations


def _virtual_queues(system: System) -> list[str]:
    return [name for name, queue in system.queues.items() if queue.is_virtual and not queue.internal]


def tied_to_averages(system: System) -> set[str]:
    """The virtual queues that define a decision as an average."""

    def found() -> set[str]:
        statement = Probe(system)
        steady = {name for name, decision in system.decisions.items() if decision.average_of}
        return {name for name in system.queues if statement.decisions_in(statement.drift(name)) & steady}

    return system.cached("tied to averages", found)


def paths(system: System, run: Run) -> dict[str, Array]:
    """Each queue at every slot boundary: its level, or for a virtual queue the drift so far."""
    world, values, found = physics(system, slots_of(run.values)), with_averages(system, run.values), {}
    for name, queue in system.queues.items():
        if not queue.is_virtual:
            found[name] = np.concatenate([run.values[name], run.final[name][None]])
        elif not queue.internal:
            drift = world.drift(name, values)
            found[name] = np.concatenate([np.zeros_like(drift[:1]), np.cumsum(drift, axis=0)])
    return found
