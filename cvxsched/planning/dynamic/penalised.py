"""A bound on every online policy: hindsight that pays for its foresight.

In each slot it pays `(slope - mean slope) . (state - the run's state)`. An online policy fixes its state
before it sees the inputs behind that slope, so it pays nothing on average, however poor the slopes are (Brown
and Smith, "Information Relaxations, Duality, and Convex Stochastic Dynamic Programs"). A stretch may start in
any state, and both its ends are priced by the same rule, so the stretches add up to an endless run.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.search import Budget
from cvxsched.declaration.declared import previous_name
from cvxsched.formulation.horizon import Horizon
from cvxsched.model.outcomes import outcomes_of
from cvxsched.model.system import System
from cvxsched.offline.models import OfflineModel
from cvxsched.planning.dynamic.stage import Worth
from cvxsched.planning.dynamic.trial import Trial
from cvxsched.settings import SETTINGS

_BEYOND = 3.0  # times the range that was learnt: the highest level at which a stretch may start


class _Penalised(OfflineModel):
    def __init__(self, system: System, inputs: Values, worth: Worth, states: Values, charges: Values) -> None:
        slots, shapes = len(next(iter(inputs.values()))), system.shapes
        remembered = {previous_name(name): name for name in system.remembered}
        start = {name: cp.Variable(shapes[remembered.get(name, name)]) for name in worth.entries}
        constants = {name: cp.Constant(values) for name, values in inputs.items()}
        horizon = Horizon(system, slots, start, constants, unlimited=worth.prices)
        super().__init__(horizon, inputs)
        self.constraints |= horizon.dynamics() | {
            f"{n} range": horizon.ranges[f"{n} range"] for n in system.stand_ins
        }
        paid: Any = sum(
            cp.sum(cp.multiply(p, cp.sum(horizon.drift(n), axis=0))) for n, p in worth.prices.items()
        )
        for name, entry in worth.entries.items():
            if name in remembered:
                path = cp.concatenate([horizon.quantities[name][:1], horizon.quantities[remembered[name]]])
                least, most = system.decisions[remembered[name]].bounds
            else:
                path, least, most = horizon.levels[name], np.zeros(()), system.queues[name].capacity
            wide = _BEYOND * np.maximum(np.abs(entry.low), entry.high).reshape(start[name].shape)
            self.constraints[f"{name} start"] = [
                start[name] >= np.maximum(least, -wide),
                start[name] <= np.minimum(most, wide),
            ]
            paid += cp.sum(
                cp.multiply(charges[name], cp.reshape(path, states[name].shape, order="C") - states[name])
            )
        self._compile(-paid / slots)


def bounding_system(worth: Worth) -> System:
    """Averaging a policy over late outcomes without memory gives a policy of the expected system, as good."""
    declared = worth.stage.declared
    return declared if declared.late_inputs and outcomes_of(declared).values is None else worth.stage.system


def penalised_optimum(worth: Worth, trial: Trial, run: int, share: float, deadline: float) -> float:
    """A proven bound on the mean utility of one run's stretch, after this `share` of the penalty."""
    system, charges = bounding_system(worth), dict[str, Array]()
    values = {name: rows[:, run] for name, rows in trial.values.items()}
    for name, means in trial.mean_slopes.items():
        charges[name] = np.concatenate([share * trial.lucky_slopes[name][:, run], -means[-1:, run]])
        charges[name][0] += means[0, run]
    states = {name: rows[:, run] for name, rows in trial.states.items()}
    model = _Penalised(system, {name: values[name] for name in system.inputs}, worth, states, charges)
    used = {
        name: rows
        for name, rows in values.items()
        if name in system.decisions and name not in system.stand_ins
    }
    search = model.search(used, SETTINGS.rough_gap / 1000)
    search.run(lambda answer: True)
    answer = search.run(lambda answer: answer.gap.within(SETTINGS.rough_gap), Budget(6, deadline))
    return np.inf if answer.infeasible else -answer.bound
