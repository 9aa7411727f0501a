"""Schedules, replayed through the exact simulator, and the end that a hindsight schedule must reach."""

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.modeling.checks import probe
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import slots_of
from cvxsched.online.loop import close_loop
from cvxsched.online.physics import physics
from cvxsched.online.run import Run, run_from

END_TOLERANCE = 1e-8  # of all that passed through a queue


def replay(system: System, inputs: Values, decisions: Values, start: Values | None = None) -> Run:
    rows = iter(range(slots_of(inputs)))

    def decide(seen: Values, previous: Values | None) -> Values:
        slot = next(rows)
        return {name: decisions[name][slot : slot + 1] for name in system.decisions}

    batch = {name: inputs[name][:, None] for name in system.inputs}
    return run_from(
        system, "hindsight", close_loop(system, batch, decide, lambda _: {}, "replaying", start), 0
    )


def tied_to_averages(system: System) -> set[str]:
    """The virtual queues that define a decision as an average. They allow no excess."""
    statement = probe(system)
    steady = {name for name, decision in system.decisions.items() if decision.average_of}
    return {name for name in system.queues if statement.decisions_in(statement.strain(name)) & steady}


def paths(system: System, run: Run) -> dict[str, Array]:
    """Each queue at every slot boundary: its level, or for a virtual queue the strain so far."""
    world, tied, found = physics(system, slots_of(run.values)), tied_to_averages(system), {}
    for name, queue in system.queues.items():
        if queue.kind != "virtual":
            found[name] = np.concatenate([run.values[name], run.final[name][None]])
        elif not queue.internal:
            strain = world.strain(name, run.values) * (name not in tied)
            found[name] = np.concatenate([np.zeros_like(strain[:1]), np.cumsum(strain, axis=0)])
    return found


def ending(system: System, path: Values) -> dict[str, Array]:
    """A run's end, as limits. A budget that it left unused stays available."""
    return {
        name: np.maximum(values[-1], 0.0) if system.queues[name].kind == "virtual" else values[-1]
        for name, values in path.items()
    }


def reaches(system: System, run: Run, end: Values) -> bool:
    """Whether a run keeps every constraint and ends no worse than `end`."""
    world = physics(system, slots_of(run.values))
    for name, path in paths(system, run).items():
        passed = sum(np.abs(side[name](run.values)).sum(axis=0) for side in (world.inflow, world.outflow))
        slack = END_TOLERANCE * (np.max(passed) + np.abs(end[name]))
        if np.any(system.queues[name].sign * (path[-1] - end[name]) > slack):
            return False
    return not run.violations
