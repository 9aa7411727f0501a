"""Both ends of the online optimum, for one placement and a utility that is no ratio."""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import SolveError
from cvxsched.model.outcomes import outcomes_of
from cvxsched.model.system import System
from cvxsched.offline.scales import tuned
from cvxsched.offline.stationary.estimate import Stationary, stationary
from cvxsched.planning.dynamic.penalised import bounding_system, penalised_optimum
from cvxsched.planning.dynamic.policy import Plan, plan_of
from cvxsched.planning.dynamic.priced_trial import priced_trial
from cvxsched.planning.dynamic.stage import Worth
from cvxsched.planning.dynamic.trial import Trial, run_trial
from cvxsched.planning.priced import fit_prices
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_DAMPED = 0.85  # of a penalty. Its noise helps hindsight, so a little less of it often bounds better.
_WIDE = 0.03  # from this relative width on, plain hindsight is tried as a bound too
_FEWEST_SAMPLES = 1000
_LEARNING_SHARE = 0.4  # of a time limit
_FEWEST_STEPS = 0.2  # of the learning. If fewer fit into its time, the shortest trial does not fit the rest.


class Interval(NamedTuple):
    lower: float
    upper: float
    stderr: float
    notes: list[str]
    slots: Values  # in which the policy of the lower end was measured


def interval_of(system: System, seed: int, seconds: float) -> Interval:
    system, started = tuned(system), time.monotonic()
    if seconds == math.inf:
        plan = system.cached("plan", lambda: plan_of(system))
    else:
        plan = plan_of(system, started + _LEARNING_SHARE * seconds)
    deadline = started + seconds
    if plan.learnt is None:
        why = "No queue is small and no formula reads a level, so the bound is U*."
        return _with_prices_alone(system, plan, seed, deadline, why)
    trial, steps = None, plan.learnt.steps
    if steps >= _FEWEST_STEPS * SETTINGS.learning_steps:
        now = time.monotonic()
        trial = run_trial(system, plan, seed, now + 0.7 * (deadline - now), deadline)
    if trial is None:
        why = "The time limit is too short to learn values. The ends are a policy of prices alone, and U*."
        return _with_prices_alone(system, Plan(None, fit_prices(system)), seed, deadline, why)
    found = _with_values(system, plan.learnt.worth, trial, seed, deadline)
    if steps < SETTINGS.learning_steps:
        found.notes.append("The time limit cut the learning short, so the interval is wider than it need be.")
    return found


def limit_within(system: System, seed: int, deadline: float) -> Stationary:
    """U* of a few samples is too rough to be a bound, so it may take time beyond the deadline."""
    if deadline < math.inf:
        hurried = stationary(system, seed=seed, time_limit=max(deadline - time.monotonic(), 0.0) / 2)
        if hurried.samples >= _FEWEST_SAMPLES:
            return hurried
    return stationary(system, seed=seed)


def _with_prices_alone(system: System, plan: Plan, seed: int, deadline: float, why: str) -> Interval:
    limit = limit_within(system, seed, deadline)
    trial = priced_trial(system, plan, limit, seed, deadline)
    if trial is None:
        note = "The time limit left no time to measure a policy, so there is only the bound U*."
        return Interval(-math.inf, limit.value, limit.stderr, [note, *limit.notes], {})
    lower = -math.inf if trial.broken else min(trial.utility, limit.value)
    notes = [why, *_unless_lawful(trial.broken), *limit.notes]
    return Interval(lower, limit.value, max(trial.stderr, limit.stderr), notes, trial.slots)


def _with_values(system: System, worth: Worth, trial: Trial, seed: int, deadline: float) -> Interval:
    luck, runs = trial.luck.mean(axis=0), range(trial.luck.shape[1])
    lower, lower_error = _mean((trial.utility - trial.late_luck).mean(axis=0) - luck)

    def bound(share: float) -> tuple[float, float]:
        optima = [
            penalised_optimum(worth, trial, run, share, deadline)
            for run in tracked(runs, "bounding", len(runs))
        ]
        return _mean(np.array(optima) - luck)

    upper, upper_error = min(bound(1.0), bound(_DAMPED))
    if not upper - lower <= 2 * upper_error:
        with suppress(SolveError):  # U* may have no answer where only a queue limits a decision
            limit = limit_within(system, seed, deadline)
            if limit.value + limit.stderr < upper + upper_error:  # not by the luck of a rough estimate
                upper, upper_error = limit.value, limit.stderr
    if not upper - lower <= _WIDE * abs(lower) and time.monotonic() < deadline:
        upper, upper_error = min((upper, upper_error), bound(0.0))
    # Independent inputs are drawn from a large pool, whose own mean is a little off.
    pools = [len(pool) for pool in worth.stage.laws.pools.values()]
    of_pools = np.hypot(trial.spread, trial.late_luck.std()) / np.sqrt(min(pools, default=np.inf))
    notes = _unless_lawful(trial.broken)
    if system.late_inputs:
        late, count = ", ".join(system.late_inputs), len(outcomes_of(system).chances)
        if bounding_system(worth) is worth.stage.declared:
            notes.append(f"The bound knows {late} before each decision, so the interval includes that gain.")
        else:
            notes.append(f"The bound takes {late} to have {count} outcomes.")
    lower = -math.inf if trial.broken else min(lower, upper) - trial.imbalance
    stderr = float(np.hypot(max(lower_error, upper_error), of_pools))
    slots = {name: rows.reshape(-1, *rows.shape[2:]) for name, rows in trial.values.items()}
    return Interval(lower, upper, stderr, notes, slots)


def _mean(each: Array) -> tuple[float, float]:
    if not np.isfinite(each).all():
        return float(each[~np.isfinite(each)][0]), 0.0
    return float(each.mean()), float(each.std(ddof=1) / np.sqrt(len(each)))


def _unless_lawful(broken: set[str]) -> list[str]:
    return [f"The learnt policy broke {name!r}, so it gives no lower end." for name in sorted(broken)]
