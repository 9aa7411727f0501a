"""What a reader of U* should know, and the error bar cannot say."""

from collections.abc import Iterator

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.sampling import Recorded
from cvxsched.declaration.trace import TRAINING, draw
from cvxsched.model.relaxation import relaxation
from cvxsched.model.system import System
from cvxsched.offline.stationary.pilot import Pilot
from cvxsched.offline.stationary.sample import Optimum
from cvxsched.online.physics import physics

# A capacity is mentioned if it costs this share of the utility at the margin, or this share of its flow.
_UTILITY_LOST, _FLOW_LOST = 0.01, 0.1
_CALLS, _BATCHES, _FIRST_PART = 8, 8, 100
_APART = 15.0  # times the variance within a call. Independent draws pass that once in 10^10 entries.


def caveats(optimum: Optimum) -> Iterator[str]:
    system, dual, samples = optimum.sample.system, optimum.dual, optimum.sample.count
    left_out = relaxation(system).left_out
    left_out += [f"the capacity of {name}" for name in tight_capacities(optimum.pilot)]
    if left_out:
        yield f"The value given for U* is an upper bound, as it leaves out {'; and '.join(left_out)}."
    if not dual.settled:
        yield "The queues' prices had not settled, so U* may be lower. Try fewer samples."
    if dual.unproven:
        yield f"{dual.unproven:,} samples were solved without a proof, so U* may be a little low."
    if system.recorded_slots:
        yield "The standard error treats the measured rows as one stretch of a stationary process."
    elif optimum.at_edge:
        yield (
            "The samples are within their own noise of being infeasible, so the standard error is rough. "
            "Give more samples."
        )
    if optimum.overfit > 2 * optimum.noise:
        yield "The samples are few for so many queues. U* is likely to be higher, as its error allows."
    variance, negligible = float(optimum.each.var()), (1e-6 * dual.value) ** 2
    if optimum.own_noise**2 > max(variance / 20, 3 * variance / samples, negligible):
        yield "The inputs hold fewer than 20 independent samples, so the standard error is itself rough."
    if dual.each.var() > negligible and has_heavy_tail(dual.each):
        yield (
            "A few samples outweigh the rest. With so heavy a tail the standard error is too small, and U* "
            "may not even be finite. Limit what one slot can gain or cost."
        )
    for name in fixed_within_a_call(system, min(samples, optimum.sample.step)):
        yield (
            f"The draws of {name} differ far more from one call of its sampler to the next than within a "
            "call, so U* and its error hold only for this one. Declare what is drawn once, such as places, "
            'as an input with per="run".'
        )


def tight_capacities(pilot: Pilot) -> Iterator[str]:
    """The queues that would lose a noticeable share of their flow, if they moved as the optimum moves them.

    A level with the drift m and the variance v a slot, between 0 and c, loses |m| / (exp(2 |m| c / v) - 1) a
    slot at the end that it drifts away from (Harrison, "Brownian Motion and Stochastic Flow Systems").
    """
    system, values = pilot.model.system, pilot.values
    world = physics(system, pilot.model.slots, relaxed=True)
    for name in pilot.prices:
        queue, drift = system.queues[name], world.drift(name, values)
        if queue.is_virtual:
            continue
        mean = np.abs(drift.mean(axis=0) - pilot.model.allowance[name]) + 1e-9 * drift.std(axis=0)
        with np.errstate(all="ignore"):
            lost = mean / np.expm1(2 * mean * queue.capacity / drift.var(axis=0))
        flow = np.abs(world.outflow[name](values)).mean(axis=0)
        lost = np.where(np.isfinite(lost), lost, 0.0)
        worth = np.sum(lost * np.abs(pilot.prices[name]))
        if worth > _UTILITY_LOST * pilot.size or np.sum(lost) > _FLOW_LOST * np.sum(flow) > 0:
            yield name


def has_heavy_tail(series: Array) -> bool:
    """Whether the deviations fall off so slowly that their variance seems infinite: a tail index above 1/2.

    The estimator is Dekkers, Einmahl and de Haan's ("A moment estimator for the index of an extreme-value
    distribution"). It must pass at two depths, or a step between two kinds of slot would look like a tail.
    """
    sizes = np.sort(np.abs(series - np.median(series)))[::-1]
    depth = int(min(len(sizes) / 5, 4 * np.sqrt(len(sizes))))

    def index(count: int) -> float:
        with np.errstate(all="ignore"):
            logs = np.log(sizes[:count] / sizes[count])
            return float(logs.mean() + 1 - 0.5 * np.mean(logs**2) / logs.var())

    return depth >= 12 and index(depth) > max(0.45, 0.2 + 2 / np.sqrt(depth)) and index(depth // 4) > 0.2


def fixed_within_a_call(system: System, slots: int) -> Iterator[str]:
    """The inputs for which an analysis of variance tells the calls of their sampler apart."""
    length, means = max(slots // _BATCHES, 1), dict[str, list[Array]]()
    for part in range(_FIRST_PART, _FIRST_PART + _CALLS):
        for name, rows in draw(system, _BATCHES * length, 0, TRAINING, part).items():
            means.setdefault(name, []).append(rows.reshape(_BATCHES, length, -1).mean(axis=1))
    for name, spec in system.inputs.items():
        batches = np.array(means[name])
        between = _BATCHES * batches.mean(axis=1).var(axis=0, ddof=1)
        within = batches.var(axis=1, ddof=1).mean(axis=0) + 1e-18 * np.mean(batches**2, axis=(0, 1))
        if not isinstance(spec.sampler, Recorded) and np.any(between > _APART * within):
            yield name
