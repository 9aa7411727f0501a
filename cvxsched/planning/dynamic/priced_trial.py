"""The long-run utility of a policy that steers by prices alone."""

import time

import numpy as np

from cvxsched.declaration.trace import LEARNING, draw
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.stationary.dual import dual_at
from cvxsched.offline.stationary.estimate import Stationary
from cvxsched.online.closed_loop import pricing
from cvxsched.online.expecting import online_solver
from cvxsched.online.measures import with_averages
from cvxsched.online.physics import initial_state, physics, rows_within
from cvxsched.online.simulator import Simulator
from cvxsched.planning.dynamic.policy import Plan
from cvxsched.planning.dynamic.trial import broken_in
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_RUNS, _SLOTS = 6, 1200  # of which the first third is a warm-up


def priced_utility(
    system: System, plan: Plan, limit: Stationary, seed: int, deadline: float
) -> tuple[float, float, set[str]]:
    """With its standard error, and the limits that it broke.

    In the long run the queues' drifts are zero, so the utility is U* less what each slot gives up against the
    best at the stationary prices. That loss varies far less than the utility does.
    """
    slots = int(np.clip(rows_within(system, SETTINGS.block_values), _SLOTS // 4, _SLOTS))
    traces = [draw(system, slots, seed, LEARNING, 10 + run) for run in range(_RUNS)]
    simulator, solver = Simulator(system, _RUNS, pricing(system)), online_solver(system, "auto")
    start = initial_state(system) | {
        n: np.minimum(x, system.queues[n].capacity) for n, x in plan.curves.reference.items()
    }
    simulator.reset(
        {name: np.stack([trace[name] for trace in traces], axis=1) for name in system.inputs}, start
    )
    stop, steps = deadline - (deadline - time.monotonic()) / 2 if deadline < np.inf else np.inf, []
    for slot in tracked(range(slots), "measuring", slots):
        if slot >= 30 and time.monotonic() >= stop:
            break
        steps.append(simulator.step(plan.decide(simulator, solver)))
    steps = steps[len(steps) // 3 :]
    runs = [
        {name: np.array([step[name][run] for step in steps]) for name in steps[0]} for run in range(_RUNS)
    ]
    broken = broken_in(system, runs)
    pooled = with_averages(system, {name: np.concatenate([run[name] for run in runs]) for name in runs[0]})
    with np.errstate(all="ignore"):
        each = (
            physics(system, _RUNS * len(steps))
            .priced_utility(pooled, limit.prices)
            .reshape(_RUNS, -1)
            .mean(axis=1)
        )
    if system.late_inputs:  # the best slot before its outcome says little about the luck of that outcome
        return float(each.mean()), float(each.std(ddof=1) / np.sqrt(_RUNS)), broken
    best = [
        dual_at(relaxation(system).system, [{n: run[n] for n in system.inputs}], limit.prices).value
        for run in runs
    ]
    losses = np.array(best) - each
    return (
        limit.value - float(losses.mean()),
        float(np.hypot(losses.std(ddof=1) / np.sqrt(_RUNS), limit.stderr)),
        broken,
    )
