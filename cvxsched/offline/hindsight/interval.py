"""`hindsight`: the best that any policy could have done on a trace, as a proven interval."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cvxsched.arrays import Values
from cvxsched.conic.gap import Gap
from cvxsched.declaration.declared import previous_name
from cvxsched.declaration.trace import checked_trace, slots_of
from cvxsched.errors import InfeasibleError, InputError, SolveError, unknown_name
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import Ending
from cvxsched.offline.hindsight.proposals import narrow
from cvxsched.offline.hindsight.stitching import bound_by_prices, price_bound, slot_by_slot, stitched_schedule
from cvxsched.offline.hindsight.window import Bracket, Effort, Window, replay
from cvxsched.offline.ratios import Ratio
from cvxsched.offline.scales import tuned
from cvxsched.offline.size import fits, rows_a_slot
from cvxsched.offline.stationary.fitting import stationary_for
from cvxsched.online.closed_loop import engine_policy, runs_of
from cvxsched.online.measures import ratio_sides, with_averages
from cvxsched.online.physics import initial_state
from cvxsched.online.run import Run
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.settings import SETTINGS
from cvxsched.solving.ratios import Step, maximise_ratio

_NEEDS_SIZES = 20  # slots
_TIME_SHARING = (
    "The upper end relaxes the binary decisions to time sharing, so the interval includes that gap."
)
_WINDOWS = "This horizon is solved in windows, and bounded with one price a queue, which leaves a gap."


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The optimal mean utility lies between `lower` and `upper`.

    `lower` is the utility of `schedule`, which was replayed through the simulator; it is minus infinity, with
    no schedule, if none was found. `upper` follows from weak duality. `notes` say why an interval is wide.
    With a priced end, both are settled utilities, at the queues' `prices`.
    `tried` names the steps that it took.
    """

    lower: float
    upper: float
    schedule: Run | None
    notes: tuple[str, ...] = ()
    prices: Values = field(default_factory=dict)
    _negligible: float = 0.0  # an optimum below this counts as zero
    tried: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.lower <= self.upper or (self.schedule is not None and self.schedule.violations):
            raise SolveError(
                f"Hindsight found a schedule worth {self.lower:.9g} and a bound of {self.upper:.9g}, which "
                "cannot both be right. This is a fault in cvxsched; please report it with your system."
            )

    @property
    def gap(self) -> float:
        """The interval's relative width. Around zero, the unit is a millionth of the utility's range."""
        return Gap.between(self.lower, self.upper, self._negligible).relative

    def __repr__(self) -> str:
        return "\n".join([f"Hindsight optimum in [{self.lower:.7g}, {self.upper:.7g}]", *self.notes])


def hindsight(
    system: System,
    trace: Values | None = None,
    ends_like: Run | None = None,
    *,
    end: str | Mapping[str, Any] | None = None,
    tolerance: float = 1e-4,
    time_limit: float | None = None,
) -> Hindsight:
    """The optimum over all schedules that know the whole trace and end no worse than the run `ends_like`.

    No worse means no more backlog, no less stored energy, and no more overshoot of a long-run constraint.
    The default run is that of the system's first policy.

    `end="free"` lets the queues end anywhere, and keeps long-run constraints over the trace. `end="priced"`
    maximises settled utility, in which each queue pays its stationary price for its change of level; that is
    one ceiling for all policies. With `end={"backlog": 0}`, those queues end no worse than these levels, and
    the others are free. The work stops when the interval is within `tolerance`, or after about
    `time_limit` seconds.
    """
    effort = effort_of(tolerance, time_limit)
    if not isinstance(end, Mapping) and end not in (None, "free", "priced"):
        raise unknown_name("end", str(end), ("free", "priced"))
    if end is not None and ends_like is not None:
        raise InputError("Give either `end` or `ends_like`. For the trace of a run, give run.trace.")
    if ends_like is not None and not isinstance(ends_like, Run):
        raise InputError(f"ends_like takes the result of cs.simulate(); got {type(ends_like).__name__}.")
    if trace is None:
        trace = ends_like.trace if ends_like else system.sample()
    trace = checked_trace(system, trace)
    system = system.placed(trace)
    found = _hindsight(system, trace, ends_like, end, effort)
    if system.late_inputs:
        note = f"Hindsight knows {', '.join(system.late_inputs)} before it is revealed."
        return replace(found, notes=(*found.notes, note))
    return found


def _hindsight(system: System, trace: Values, like: Run | None, end: Any, effort: Effort) -> Hindsight:
    if end is None:
        system = tuned(system)
        run = _run_to_end_like(system, trace, like)
        found = best_schedule(system, trace, Ending.like(system, run), run, effort)
        if run.violations or run.system.added != system.added:
            note = (
                f"The run of {run.policy} may break constraints of this problem, so it need not lie below it."
            )
            return replace(found, notes=(*found.notes, note))
        return found
    ending = Ending.at_levels(system, end if isinstance(end, Mapping) else {})
    run = _any_run(system, trace, effort)
    system = run.system
    if end == "priced":
        share = None if effort.left == math.inf else max(effort.left, 0.0) / 3
        return priced_ceiling(
            system, trace, stationary_for(system, trace, time_limit=share).prices, run, effort
        )
    return best_schedule(system, trace, ending, run, effort)


def effort_of(tolerance: float, time_limit: float | None) -> Effort:
    if not 0 < tolerance < 1 or (time_limit is not None and not time_limit >= 0):
        raise InputError(f"Give 0 < tolerance < 1 and time_limit >= 0; got {tolerance} and {time_limit}.")
    return Effort(tolerance, time.monotonic() + (math.inf if time_limit is None else time_limit))


def priced_ceiling(
    system: System,
    trace: Values,
    prices: Values,
    run: Run,
    effort: Effort,
    quick: bool = False,
    upper: float = math.inf,
) -> Hindsight:
    """The most settled utility on a trace. With `quick`, a long horizon gets only the price bound.

    `upper` is that bound, if it is known already.
    """
    end, slots = Ending.priced(system, prices), slots_of(trace)
    if system.ratio or system.stand_ins:
        return best_schedule(system, trace, end, run, effort)
    too_long = not fits(
        system, slots, min(effort.affordable_rows, SETTINGS.quick_solve_rows if quick else math.inf)
    )
    if upper == math.inf and (too_long or SlotSolver(system, "auto").all_closed(system.split)):
        upper = price_bound(system, trace, prices, effort)
    if not (quick and too_long):
        return best_schedule(system, trace, end, run, effort, upper)
    schedule = None if run.violations else run
    lower = -math.inf if schedule is None else min(end.score(system, run), upper)
    note = (
        "This horizon is too long for one quick solve, so the ceiling lies between the best policy and the "
        "price bound. A time limit allows a longer search."
    )
    return Hindsight(lower, upper, schedule, () if effort.met(lower, upper) else (note,), end.prices)


def best_schedule(
    system: System, trace: Values, end: Ending, run: Run, effort: Effort, upper: float = math.inf
) -> Hindsight:
    """`run` is any run on the trace, to start from, and `upper` a bound that is known already."""
    if system.ratio:
        return _best_ratio(system, trace, end, run, effort)
    start, reference = initial_state(system), with_averages(system, run.values)
    whole = Window(system, trace, start, {name: level[None] for name, level in start.items()}, end, reference)
    bracket, carries_over = Bracket(whole, effort, upper), system.queues or system.remembered
    if whole.binary and not carries_over and not effort.met(end.score(system, run), upper):
        bracket.tried.append("slot by slot")
        schedule, bracket.upper = slot_by_slot(system, trace, reference, effort)
        bracket.admit(schedule)
        return _result(bracket, None)
    if fits(system, whole.slots, effort.affordable_rows):
        _in_one_solve(bracket)
        return _result(bracket, _TIME_SHARING if whole.binary else None)
    rows = whole.slots * rows_a_slot(system, for_path=True)
    if not whole.binary and rows <= min(SETTINGS.path_rows, effort.affordable_rows):
        _in_one_solve(bracket)
        if not bracket.open:
            return _result(bracket, None)
    bracket.tried.append("windows")
    if bracket.upper == math.inf and not end.prices:
        bracket.upper = bound_by_prices(system, trace, end, reference, effort)
    bracket.admit(stitched_schedule(system, trace, end, run, reference, effort))
    return _result(bracket, f"{_WINDOWS} {_TIME_SHARING}" if whole.binary else _WINDOWS)


def _in_one_solve(bracket: Bracket) -> None:
    bracket.offer(bracket.window.reference, patient=True)
    if not bracket.near_upper(bracket.lower):
        answer = narrow(bracket)
        if answer.infeasible and bracket.schedule is None:
            raise bracket.window.model.infeasible("The hindsight problem", answer.proof)


def _result(bracket: Bracket, why_wide: str | None) -> Hindsight:
    lower, upper, in_time, notes = bracket.lower, bracket.upper, bracket.effort.left > 0, []
    if not bracket.near_upper(lower):
        stopped = (
            "The solver stalled short of the tolerance." if in_time else "The time limit ended the search."
        )
        notes.append(why_wide or stopped)
    if upper == math.inf and in_time:
        notes.append("No upper end was proven. Give every decision an upper limit, or use fewer slots.")
    if bracket.schedule is None:
        notes.append("No feasible schedule was found.")
    # A replay may end a rounding error beyond the limits, and gain as much.
    if 0 < lower - upper <= SETTINGS.residual * max(abs(upper), bracket.size):
        lower = upper
    prices, tried = bracket.window.end.prices, tuple(bracket.tried)
    return Hindsight(
        lower + 0.0, upper + 0.0, bracket.schedule, tuple(notes), prices, bracket.negligible, tried
    )


def _best_ratio(system: System, trace: Values, end: Ending, run: Run, effort: Effort) -> Hindsight:
    best = run if end.reached_by(system, run) else None
    lower, notes = end.score(system, run) if best else -math.inf, tuple[str, ...]()

    def step(level: float) -> Step:
        nonlocal best, lower, notes
        trial = Ratio(level, ratio_sides(system, with_averages(system, (best or run).values))[1])
        finer = replace(effort, tolerance=effort.tolerance / 8)
        found = best_schedule(trial.system(system), trace, end, best or run, finer)
        notes = found.notes
        if found.schedule is not None:
            schedule = replay(system, trace, found.schedule.values)
            if end.score(system, schedule) > lower:
                best, lower = schedule, end.score(system, schedule)
        return Step(lower, found.upper <= level * trial.denominator and lower <= level)

    upper = maximise_ratio(step, lower, effort.tolerance / 2, deadline=effort.deadline)
    if upper == math.inf:
        notes = ("No upper end was proven. That takes time, and a denominator that stays above zero.",)
    return Hindsight(lower, upper, best, () if effort.met(lower, upper) else notes, end.prices)


def _any_run(system: System, trace: Values, effort: Effort) -> Run:
    """A policy's run gives sizes and a first schedule. It may run into a dead end that foresight avoids."""
    if slots_of(trace) >= _NEEDS_SIZES and effort.left > 0:
        with suppress(InfeasibleError):
            return next(runs_of(tuned(system), engine_policy(system), [trace], name="hindsight"))
    resting = {
        name: np.full((slots_of(trace), *system.shapes[name]), decision.resting_value)
        for name, decision in system.decisions.items()
    }
    return replay(system, trace, resting)


def _run_to_end_like(system: System, trace: Values, run: Run | None) -> Run:
    if run is None:
        return next(runs_of(system, system.policies[0], [trace]))
    if any(not np.array_equal(values, run.values.get(name, ())) for name, values in trace.items()):
        raise InputError(
            "ends_like is a run on another trace. Simulate on this trace, or leave the trace out."
        )
    for name, queue in system.queues.items():
        if not queue.is_virtual and (name not in run.final or np.any(run.values[name][0] != queue.initial)):
            raise InputError(
                f"ends_like is a run of another system: its {name} does not start as this one's."
            )
    for name in system.decisions.keys() - system.stand_ins.keys() - run.values.keys():
        raise InputError(f"ends_like is a run of another system: it has no decision {name!r}.")
    # A run of a system with fewer amendments lacks their state.
    slots = slots_of(trace)
    absent = {name: np.zeros(system.shapes[name]) for name in system.stand_ins} | initial_state(system)
    values = {name: np.broadcast_to(value, (slots, *value.shape)) for name, value in absent.items()}
    for name, initial in system.remembered.items():
        first = np.full((1, *system.shapes[name]), initial)
        values[previous_name(name)] = np.concatenate([first, run.values[name][:-1]])
    return replace(run, values=values | run.values)
