"""What one run achieved. Arrays are (slots, ...)."""

import numpy as np
from scipy.special import stdtrit

from cvxsched.arrays import Array, Values, row_most, row_totals
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.trace import slots_of, window
from cvxsched.formulation.ages import may_stay, still_young
from cvxsched.model.blame import blaming
from cvxsched.model.system import System
from cvxsched.online.accounts import backlog_and_delay, slot_accounts
from cvxsched.online.physics import physics
from cvxsched.settings import SETTINGS

_STRETCHES = 24
_FALSE_ALARMS = 1e-4  # a run, if every device's queue were a random walk without drift


def with_averages(system: System, values: Values) -> dict[str, Array]:
    """Each decision that stands for an average is replaced by that average, as far as its limits go."""
    found, world = dict(values), physics(system, slots_of(values))
    aims = {name: decision for name, decision in system.decisions.items() if decision.average_of}
    with np.errstate(all="ignore"):
        for name, decision in aims.items():
            source = decision.average_of or ""
            mean = (world.flows[source](values) if source in system.flows else values[source]).mean(axis=0)
            found[name] = np.broadcast_to(mean, values[name].shape)
        if limited := aims.keys() - system.stand_ins.keys():
            world.feasibility.cut(found, only=limited)
            found |= {name: np.broadcast_to(found[name].min(axis=0), values[name].shape) for name in limited}
    return found


def ratio_sides(system: System, values: Values) -> tuple[float, float]:
    """The mean numerator and denominator of a utility that is a ratio."""
    numerator, denominator = physics(system, slots_of(values)).ratio_sides
    return float(numerator(values).mean()), float(denominator(values).mean())


def mean_utility(system: System, values: Values) -> float:
    with np.errstate(divide="ignore"):
        return float(physics(system, slots_of(values)).utility(with_averages(system, values)).mean())


def violations(system: System, values: Values) -> dict[str, int]:
    """The number of slots that break each constraint."""
    world = physics(system, slots_of(values))
    broken: dict[str, Array] = {}
    ignored = {f"{name} range" for name in system.stand_ins}  # a device of the online algorithm
    for name, _, residual in world.feasibility.residuals(with_averages(system, values)):
        if name not in ignored:
            broken[name] = (row_most(residual) > SETTINGS.residual) | broken.get(name, False)
    for name, queue in system.queues.items():
        if queue.max_age is not None:
            broken[f"{name} age"] = _too_old(
                queue, values[name], world.inflow[name](values), world.outflow[name](values)
            )
    return {name: int(rows.sum()) for name, rows in broken.items() if rows.any()}


def _too_old(queue: Queue, level: Array, inflow: Array, outflow: Array) -> Array:
    assert queue.max_age is not None
    allowed = may_stay(still_young(level[:1], queue.max_age, len(level)), inflow, queue.max_age)
    return row_most(level - outflow > allowed + SETTINGS.residual * (inflow.max() + level.max()))


def growing(level: Array, inflow: Array) -> bool:
    """Whether a queue still climbs through the last three quarters of a run: in total, or at some device.

    Among many devices some climb by chance, so one counts only if it climbs too steadily for that.
    """
    if len(level) < 8:
        return False
    if _climbs(row_totals(level), row_totals(inflow)):
        return True
    level, inflow = level.reshape(len(level), -1), inflow.reshape(len(level), -1)
    return bool(np.any(_climbs(level, inflow) & _is_steady(level)))


def _climbs(level: Array, inflow: Array) -> Array:
    """It must rise from each quarter to the next, by a quarter of its height and by 1% of what entered.

    In long runs that last floor grows only as noise does, so any steady overload shows in the end.
    """
    _, second, third, fourth = (quarter.mean(axis=0) for quarter in np.array_split(level, 4))
    between = len(level) / 2
    floor = np.abs(inflow).mean(axis=0) * min(0.01 * between, between**0.5)
    return (second < third) & (third < fourth) & (fourth - second > np.maximum(0.25 * fourth, floor))


def _is_steady(level: Array) -> Array:
    """Student's test on each device's rises over stretches of the run. They must not be dying away."""
    step = 3 * len(level) // 4 // _STRETCHES
    if not step:
        return np.zeros(level.shape[1], dtype=bool)
    rises = np.diff(level[-1 - _STRETCHES * step :: step], axis=0)
    least = -stdtrit(_STRETCHES - 1, _FALSE_ALARMS / level.shape[1]) / np.sqrt(_STRETCHES)
    earlier, later = (half.mean(axis=0) for half in np.split(rises, 2))
    return (rises.mean(axis=0) > least * rises.std(axis=0, ddof=1)) & (later > 0.7 * earlier)


def jain_index(shares: Array) -> float:
    squares = float(np.sum(shares**2))
    return float(shares.sum() ** 2 / (shares.size * squares)) if squares > 0 else float("nan")


def summarise(system: System, values: Values) -> tuple[dict[str, float], list[str]]:
    """The summary's figures, and the queues that keep growing. The warm-up is the first half of a run."""
    slots = slots_of(values)
    world = physics(system, slots)
    accounts = slot_accounts(system, with_averages(system, values))
    summary = {
        "utility": float(accounts["utility"].mean()),
        "utility_after_warmup": mean_utility(system, window(values, slots // 2, slots)),
    }
    if system.delivered:
        delivered = (
            values[system.delivered] if system.delivered in values else world.flows[system.delivered](values)
        )
        by_device = row_totals(np.atleast_1d(delivered.mean(axis=0)))
        summary["throughput_bps"] = float(by_device.sum()) / system.slot_length
        summary["jain_index"] = jain_index(by_device)
    unstable = []
    for name, queue in system.queues.items():
        if system.averages.get(name) in system.terms:
            continue
        exists = np.broadcast_to(np.greater(queue.capacity, 0), system.shapes[name])
        if exists.any():
            summary[f"{name}_mean"] = float(values[name].mean() / exists.mean())
            summary[f"{name}_max"] = float(values[name].max())
        must_settle = not queue.is_supply and not queue.internal  # a baseline may ignore an internal one
        if must_settle and growing(values[name], world.inflow[name](values)):
            unstable.append(name)
    for name, parts in long_run_limits(system).items():
        missed = {f"{part}_overshoot": overshoot(system, part, values) for part in parts}
        summary |= missed | {f"{name}_overshoot": max(missed.values())}
    summary |= backlog_and_delay(system, values)
    summary |= {name: float(each.mean()) for name, each in accounts.items()}
    if system.metrics:
        copies = {name: np.array(value) for name, value in {**accounts, **values}.items()}
        with blaming(lambda: f"the metrics of {system.name}"):
            summary |= dict(system.metrics(copies))
    return summary, unstable


def long_run_limits(system: System) -> dict[str, list[str]]:
    """The virtual queues of each constraint that limits an average."""
    found: dict[str, list[str]] = {}
    for queue, source in system.averages.items():
        if source in system.constraints:
            found.setdefault(source, []).append(queue)
    return found


def overshoot(system: System, queue: str, values: Values) -> float:
    """By how much a long-run constraint is missed at worst, as a share of its limit. Negative is to spare."""
    sides = physics(system, slots_of(values)).sides(queue, values)
    use, allowance, limit = (side.mean(axis=0) for side in sides)
    limit = np.abs(limit)
    limit = np.where(limit > 0, limit, np.maximum(np.abs(use), np.abs(allowance)))
    return float(np.max((use - allowance) / np.where(limit > 0, limit, 1.0)))
