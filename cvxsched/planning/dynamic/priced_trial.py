"""The long-run utility of a policy that steers by prices alone."""

import time
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.trace import LEARNING, draw
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.settlement import settled_utility
from cvxsched.offline.stationary.dual import dual_at
from cvxsched.offline.stationary.estimate import Stationary
from cvxsched.online.closed_loop import pricing
from cvxsched.online.expecting import online_solver
from cvxsched.online.physics import initial_state, rows_within
from cvxsched.online.run import Run
from cvxsched.online.simulator import Simulator
from cvxsched.planning.dynamic.policy import Plan
from cvxsched.planning.dynamic.trial import broken_in, unbalanced
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_RUNS, _FEWEST_SLOTS, _SLOTS = 6, 300, 1200  # of which the first third is a warm-up


class PricedTrial(NamedTuple):
    utility: float
    stderr: float
    broken: set[str]  # limits
    slots: Values


def priced_trial(
    system: System, plan: Plan, limit: Stationary, seed: int, deadline: float
) -> PricedTrial | None:
    """Its settled utility is U* less what it gives up against each slot's best at the stationary prices.

    That loss varies far less than the utility does. It includes what overflows, and budgets left unused.
    None if the time allows only very short runs, which would flatter it by where they start.
    """
    slots = int(np.clip(rows_within(system, SETTINGS.block_values), _FEWEST_SLOTS, _SLOTS))
    traces = [draw(system, slots, seed, LEARNING, 10 + run) for run in range(_RUNS)]
    simulator, solver = Simulator(system, _RUNS, pricing(system)), online_solver(system, "auto")
    start = initial_state(system) | {
        n: np.minimum(x, system.queues[n].capacity) for n, x in plan.curves.reference.items()
    }
    simulator.reset(
        {name: np.stack([trace[name] for trace in traces], axis=1) for name in system.inputs}, start
    )
    halfway, steps = (time.monotonic() + deadline) / 2, []  # each slot's best takes as long again
    for slot in tracked(range(slots), "measuring", slots):
        if slot >= _FEWEST_SLOTS and time.monotonic() >= halfway:
            break
        if time.monotonic() >= deadline:
            return None
        steps.append(simulator.step(plan.decide(simulator, solver)))
    steps = steps[len(steps) // 3 :]
    runs = [
        {name: np.array([step[name][run] for step in steps]) for name in steps[0]} for run in range(_RUNS)
    ]
    finals = [{name: level[run] for name, level in simulator.levels.items()} for run in range(_RUNS)]
    each = np.array(
        [
            settled_utility(Run(system, "priced", values, final, {}, {}), limit.prices)
            for values, final in zip(runs, finals, strict=True)
        ]
    )
    limit_error = 0.0
    if not system.late_inputs:  # the best slot before its outcome says little about the luck of that outcome
        inputs = [{name: run[name] for name in system.inputs} for run in runs]
        each += [
            limit.value - dual_at(relaxation(system).system, [one], limit.prices).value for one in inputs
        ]
        limit_error = limit.stderr
    stderr = float(np.hypot(each.std(ddof=1) / np.sqrt(_RUNS), limit_error))
    pooled = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    changes = {name: (simulator.levels[name] - steps[0][name]) / len(steps) for name in limit.prices}
    imbalance = sum(unbalanced((price * changes[name])[None]) for name, price in limit.prices.items())
    return PricedTrial(float(each.mean()) - imbalance, stderr, broken_in(system, runs), pooled)
