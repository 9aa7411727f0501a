"""A sample on which the queues cannot balance. That may be the fault of the system, or only of the sample."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.conic.proof.certificate import row_sizes
from cvxsched.conic.proof.region import Region
from cvxsched.conic.search import Answer, Budget, Search
from cvxsched.conic.strategy import over_many_slots
from cvxsched.conic.transforms.scaling import Scaling
from cvxsched.declaration.trace import TRAINING, draw, slots_of
from cvxsched.errors import InfeasibleError, SolveError
from cvxsched.model.system import WHOLE_SLOT, System
from cvxsched.offline.models import Averaged
from cvxsched.offline.stationary.dual import dual_at, predicts_well
from cvxsched.offline.stationary.error_bar import standard_error
from cvxsched.offline.stationary.luck import Luck
from cvxsched.offline.stationary.pilot import Pilot, pilot_samples, solve_pilot, typical_run
from cvxsched.online.physics import physics, rows_within
from cvxsched.settings import SETTINGS
from cvxsched.solving.elastic import with_slacks

_TO_SPARE = 0.1  # of its flow, for a balance that was overdrawn
_CERTAIN = 4.5  # standard errors
_FRESH_SAMPLES, _FRESH_PART = 1000, 3


class Overdraft(NamedTuple):
    """`allowance` makes the sample feasible. At the `prices`, the sample cannot pay for its drift."""

    allowance: Values
    prices: Values


def least_overdraft(system: System, inputs: Values, allowance: Values) -> Overdraft | None:
    """None if no allowance helps, because some slot is infeasible by itself."""
    model = Averaged(system, inputs, allowance)
    if not model.balances:
        return None
    conic, run = model.conic, typical_run(system, model.slots)
    rows = np.concatenate([model.extraction.rows(balance) for balance in model.balances.values()], axis=None)
    loose = Region(conic.without_rows(rows))
    if loose.empty:
        return None
    sizes = model.sizes(loose, run)
    slacks = row_sizes(conic.rows, sizes)[rows]
    slacks, equalities = np.where(slacks > 0, slacks, 1.0), rows < conic.cones.zero
    rows, slacks = np.append(rows, rows[equalities]), np.append(slacks, -slacks[equalities])
    elastic = with_slacks(replace(conic, cost=np.zeros(len(conic.cost)), offset=0.0), rows, slacks, 1.0)
    start = Scaling(np.append(sizes, np.full(len(rows), 0.1)))
    accuracy = SETTINGS.pilot_gap / 100
    search = Search(Region(elastic), over_many_slots(elastic), accuracy, start, every_price=True)

    def near_enough(answer: Answer) -> bool:
        return answer.gap.within(SETTINGS.rough_gap) or answer.gap.width < SETTINGS.pilot_gap

    answer = search.run(near_enough, Budget(attempts=4))
    if answer.infeasible or answer.best is None:
        return None
    values, world = {**inputs, **model.decisions(answer.best.x)}, physics(system, model.slots, relaxed=True)
    # The slacks' own rows follow the other inequalities.
    y = np.delete(answer.best.y, conic.cones.linear + np.arange(len(rows)))
    eased: dict[str, Array] = {}
    for name, allowed in model.allowance.items():
        sign = -1.0 if system.queues[name].loses_data else 1.0
        flow = np.maximum(*(np.abs(side).mean(axis=0) for side in world.sides(name, values)[:2]))
        over = sign * (world.drift(name, values).mean(axis=0) - allowed)
        is_tight = over > -SETTINGS.rough_gap * flow
        eased[name] = allowed + sign * is_tight * (over + _TO_SPARE * flow)
    return Overdraft(eased, model.prices(y))


def rough_pilot(system: System, inputs: Values) -> Pilot:
    """For sizes and first prices, which a sample that is eased until it is feasible gives well enough."""
    luck, allowance = Luck(system, slots_of(inputs), 0, TRAINING), {}
    if predicts_well(system, slots_of(inputs)) or not luck.matters:
        with suppress(InfeasibleError, SolveError):
            return solve_pilot(system, inputs, briefly=True)
    if luck.matters:
        allowance = luck.allowance([inputs])
        with suppress(InfeasibleError, SolveError):
            return solve_pilot(system, inputs, allowance, briefly=True)
    overdraft = least_overdraft(system, inputs, allowance)
    return solve_pilot(system, inputs, overdraft.allowance if overdraft else allowance)


def is_infeasible(system: System, inputs: Values, allowance: Values, luck: Luck) -> bool:
    """Whether the system shares the fault of an infeasible sample, beyond reasonable doubt.

    A feasible system can pay for its drift at any prices. So the prices that expose the sample are tried on
    fresh draws, which had no say in choosing them.
    """
    if slots_of(inputs) >= system.distinct_samples:
        return True
    overdraft = least_overdraft(system, inputs, allowance)
    if overdraft is None:
        return True
    count = min(pilot_samples(system), _FRESH_SAMPLES)
    fresh = draw(system, count, 0, TRAINING, _FRESH_PART, scatter=slots_of(inputs))
    if _misses_rare_values(system, fresh):
        return False
    try:
        each = dual_at(system._changed(_without_utility, formulas=False), [fresh], overdraft.prices).each
    except SolveError:
        return False
    left = min(each, each + luck.worth(fresh, overdraft.prices), key=standard_error)
    error = np.hypot(standard_error(left), luck.standard_error(overdraft.prices))
    # The prices make each balance a share of its size, so rounding is a share too.
    return bool(left.mean() + _CERTAIN * error < -SETTINGS.pilot_gap)


def _misses_rare_values(system: System, inputs: Values) -> bool:
    many = draw(system, rows_within(system, SETTINGS.block_values), 0, TRAINING, _FRESH_PART + 1)
    return any(np.any(np.ptp(many[name], axis=0) * (np.ptp(inputs[name], axis=0) == 0)) for name in many)


def _without_utility(new: System) -> None:
    new.terms, new.problems, new.split, new.parameters = {}, {}, (WHOLE_SLOT,), None
