"""`online_optimum`: the best long-run utility of a scheduler that does not know the future."""

import math
import time
from dataclasses import dataclass

import numpy as np

from cvxsched.declaration.trace import whole_number
from cvxsched.model.system import System, checked_system
from cvxsched.offline.ratios import Ratio
from cvxsched.offline.stationary.knowledge import mean_over_placements, placements
from cvxsched.online.measures import ratio_sides, with_averages
from cvxsched.planning.dynamic.assumptions import assumptions
from cvxsched.planning.dynamic.interval import Interval, interval_of, limit_within
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS, seconds_of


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
    checked_system(system)
    seed, seconds = whole_number("seed", seed, 0, 2**62), seconds_of(time_limit)
    if system.per_run_inputs:
        return _over_placements(system, seed, seconds)
    assumed = assumptions(system)
    found = (_of_ratio if system.ratio else interval_of)(system, seed, seconds)
    notes = list(found.notes)
    if any(decision.binary for decision in system.decisions.values()):
        notes.append("The bound lets binary decisions share time, so the interval includes that gap.")
    for name, queue in system.queues.items():
        notes += [f"The bound leaves out the age limit of {name}."] if queue.max_age else []
    return OnlineOptimum(found.lower, found.upper, found.stderr, (*notes, *assumed))


def _over_placements(system: System, seed: int, seconds: float) -> OnlineOptimum:
    drawn = placements(system, seed, SETTINGS.placements // 3)
    each = [
        online_optimum(placed, seed + k, seconds / len(drawn))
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


def _of_ratio(system: System, seed: int, seconds: float) -> Interval:
    """Two steps of Dinkelbach's method, from U*.

    The online optimum of `numerator - level * denominator` is convex in the level, and zero at the best
    ratio. So that ratio is at most where the line between two bounds on it crosses zero.
    """
    deadline = time.monotonic() + seconds
    limit = limit_within(system, seed, time.monotonic() + seconds / 4)

    def at(level: float, share: float) -> tuple[Interval, float]:
        """With the ratio that its policy reaches as the lower end, and that policy's denominator."""
        found = interval_of(
            Ratio(level, 0.0).system(system), seed, share * max(deadline - time.monotonic(), 0)
        )
        if not found.slots:
            return found, math.inf
        spent = ratio_sides(system, with_averages(system, found.slots))[1]
        return found._replace(lower=level + found.lower / spent), spent

    first, spent = at(limit.value, 0.5)
    stderr = max(first.stderr / spent, limit.stderr)
    if not (first.upper < 0 and first.lower > 0):
        return first._replace(lower=min(first.lower, limit.value), upper=limit.value, stderr=stderr)
    second, spent = at(first.lower, 1.0)
    if not second.slots:
        return first._replace(upper=limit.value, stderr=stderr)
    above = max(second.upper, 0.0)
    share = above / (above - first.upper) if above < math.inf else 1.0
    upper = first.lower + share * (limit.value - first.lower)
    stderr = max(second.stderr / spent, share * stderr)
    return second._replace(lower=min(second.lower, upper), upper=upper, stderr=stderr)
