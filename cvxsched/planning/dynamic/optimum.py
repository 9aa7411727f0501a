"""`online_optimum`: the best long-run utility of a scheduler that does not know the future."""

import math
import time
from dataclasses import dataclass

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.laws import CERTAIN, standard_scores
from cvxsched.declaration.sampling import Chain, Placed, Recorded
from cvxsched.declaration.trace import LEARNING, draw, whole_number
from cvxsched.errors import InputError
from cvxsched.model.outcomes import outcomes_of
from cvxsched.model.system import System
from cvxsched.offline.scales import tuned
from cvxsched.offline.stationary.estimate import Stationary, stationary
from cvxsched.offline.stationary.knowledge import mean_over_placements, placements
from cvxsched.planning.dynamic.penalised import bounding_system, penalised_optimum
from cvxsched.planning.dynamic.policy import Plan, plan_of
from cvxsched.planning.dynamic.priced_trial import priced_utility
from cvxsched.planning.dynamic.trial import run_trial
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_DAMPED = 0.85  # of a penalty. Its noise helps hindsight, so a little less of it often bounds better.
_WIDE = 0.03  # from this relative width on, plain hindsight is tried as a bound too
_FEWEST_SAMPLES = 1000
_TESTED_SLOTS, _LAGS = 4096, 64


@dataclass(frozen=True, repr=False)
class OnlineOptimum:
    """`lower` is the long-run utility of "dynamic-programming", and `upper` bounds any online policy's.

    Both are means over random draws, and `stderr` is the larger of their standard errors.
    """

    lower: float
    upper: float
    stderr: float
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        interval = f"Online optimum in [{self.lower:.5g}, {self.upper:.5g}] +- {self.stderr:.2g}"
        return "\n".join([interval, *self.notes])


def online_optimum(system: System, seed: int = 0, time_limit: float | None = None) -> OnlineOptimum:
    """The most that a scheduler can reach in the long run without knowing the future, as an interval.

    It needs the law of each input given the past: independent draws, `markov` or `fading`. The bound holds
    however poor the learning is, and a `time_limit` in seconds only widens the interval and its error. It
    can be overrun by the time that U* takes.
    """
    if not isinstance(system, System):
        raise InputError(f"Give a System, such as cs.load('ers'); got {system!r}.")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit}; give a number of seconds from 0.")
    if system.ratio:
        raise InputError(
            "The online optimum of a ratio has no bound here. Its policy, dynamic-programming, runs."
        )
    seed, seconds = whole_number("seed", seed, 0, 2**62), math.inf if time_limit is None else time_limit
    if system.per_run_inputs:
        return _over_placements(system, seed, seconds)
    assumed, deadline = _assumptions(system), time.monotonic() + seconds
    system = tuned(system)
    if time_limit is None:
        plan = system.cached("plan", lambda: plan_of(system))
    else:
        plan = plan_of(system, deadline - 0.6 * seconds)
    if plan.learnt is None:
        found = _with_prices_alone(system, plan, seed, deadline)
    else:
        found = _with_values(system, plan, seed, deadline)
    notes = list(found.notes)
    if plan.learnt is not None and plan.learnt.steps < SETTINGS.learning_steps:
        notes.append("The time limit cut the learning short, so the interval is wider than it need be.")
    if any(decision.binary for decision in system.decisions.values()):
        notes.append("The bound lets binary decisions share time, so the interval includes that gap.")
    for name, queue in system.queues.items():
        notes += [f"The bound leaves out the age limit of {name}."] if queue.max_age else []
    return OnlineOptimum(found.lower, found.upper, found.stderr, (*notes, *assumed))


def _over_placements(system: System, seed: int, seconds: float) -> OnlineOptimum:
    drawn = placements(system, seed, SETTINGS.placements // 3)
    each = [
        online_optimum(placed, seed + k, None if seconds == math.inf else seconds / len(drawn))
        for k, placed in enumerate(tracked(drawn, "placements", len(drawn)))
    ]
    counts, errors = np.array(list(drawn.values())), np.array([one.stderr for one in each])
    lower, lower_error = mean_over_placements(np.array([one.lower for one in each]), errors, counts)
    upper, upper_error = mean_over_placements(np.array([one.upper for one in each]), errors, counts)
    notes = [
        f"These are means over {counts.sum():,} placements.",
        *(note for one in each for note in one.notes),
    ]
    return OnlineOptimum(lower, upper, max(lower_error, upper_error), tuple(dict.fromkeys(notes)))


def _assumptions(system: System) -> list[str]:
    """Refuse an input whose law given the past is not known. A test can only fail to find a memory."""
    unknown = [name for name, spec in system.inputs.items() if not isinstance(spec.sampler, Chain | Placed)]
    for name in unknown:
        if isinstance(system.inputs[name].sampler, Recorded):
            raise InputError(
                f"{name} is measured, so the law of its next value is not known, and no bound on online "
                "policies follows. Fit a cs.markov or cs.fading to it, or use cs.hindsight."
            )
    slots = int(np.clip(2**22 // system.size, 256, _TESTED_SLOTS))
    calls = [draw(system, slots, 0, LEARNING, part) for part in range(2, 6)] if unknown else []
    for name in unknown:
        scores = standard_scores(np.concatenate([call[name].reshape(slots, -1)[:, :16] for call in calls]))
        echoes = np.array([np.sum(scores[lag:] * scores[:-lag], axis=0) for lag in range(1, _LAGS)])
        steady = np.mean(scores**4, axis=0) < np.sqrt(len(scores))  # rare values echo by chance
        if np.any(np.abs(echoes[:, steady]) > CERTAIN * np.sqrt(len(scores))):
            raise InputError(
                f"The draws of {name} depend on earlier ones, by a law that is not known. State it with "
                'cs.markov or cs.fading(correlation=...), or with per="run" if it is drawn once.'
            )
    return [f"The bound takes the draws of {', '.join(unknown)} to be independent from slot to slot."] * bool(
        unknown
    )


def _mean(each: Array) -> tuple[float, float]:
    if not np.isfinite(each).all():
        return float(each[~np.isfinite(each)][0]), 0.0
    return float(each.mean()), float(each.std(ddof=1) / np.sqrt(len(each)))


def _limit(system: System, seed: int, deadline: float) -> Stationary:
    """U* of very few samples is too low by more than its error, so it may take time beyond the deadline."""
    if deadline < math.inf:
        hurried = stationary(system, seed=seed, time_limit=max(deadline - time.monotonic(), 0.0) / 2)
        if hurried.samples >= _FEWEST_SAMPLES:
            return hurried
    return stationary(system, seed=seed)


def _with_prices_alone(system: System, plan: Plan, seed: int, deadline: float) -> OnlineOptimum:
    """Where every queue has much room, U* is the bound."""
    limit = _limit(system, seed, deadline)
    lower, error, broken = priced_utility(system, plan, limit, seed, deadline)
    notes = ("No queue is small and no formula reads a level, so the bound is U*.", *_unless_lawful(broken))
    return OnlineOptimum(
        -math.inf if broken else min(lower, limit.value), limit.value, max(error, limit.stderr), notes
    )


def _unless_lawful(broken: set[str]) -> list[str]:
    return [f"The learnt policy broke {name!r}, so it gives no lower end." for name in sorted(broken)]


def _with_values(system: System, plan: Plan, seed: int, deadline: float) -> OnlineOptimum:
    assert plan.learnt is not None
    worth, now = plan.learnt.worth, time.monotonic()
    trial = run_trial(system, plan, seed, now + 0.7 * (deadline - now), deadline)
    if trial is None:
        limit = _limit(system, seed, deadline)
        note = "The time limit left no time to measure the learnt policy, so there is only the bound U*."
        return OnlineOptimum(-math.inf, limit.value, limit.stderr, (note,))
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
        limit = _limit(system, seed, deadline)
        upper, upper_error = min((upper, upper_error), (limit.value, limit.stderr))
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
    return OnlineOptimum(lower, upper, float(np.hypot(max(lower_error, upper_error), of_pools)), tuple(notes))
