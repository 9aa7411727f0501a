"""`hindsight`: the best that any policy could have done on a trace, as a proven interval."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.declared import previous_name
from cvxsched.declaration.trace import checked_trace, slots_of
from cvxsched.errors import InfeasibleError, InputError, SolveError, unknown_name
from cvxsched.model.system import System
from cvxsched.offline.hindsight.ending import Ending
from cvxsched.offline.hindsight.stitching import bound_by_prices, price_bound, slot_by_slot, stitched_schedule
from cvxsched.offline.hindsight.window import Effort, Window, replay
from cvxsched.offline.ratios import Ratio
from cvxsched.offline.scales import tuned
from cvxsched.offline.size import ONE_SOLVE, fits
from cvxsched.offline.stationary.estimate import stationary
from cvxsched.online.measures import ratio_sides, with_averages
from cvxsched.online.physics import initial_state
from cvxsched.online.run import Run
from cvxsched.online.simulate import runs_of
from cvxsched.online.slot_solver import SlotSolver

QUICK_SOLVE = 600_000
_NEEDS_SIZES = 20  # slots


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The optimal mean utility lies between `lower` and `upper`.

    `lower` is the utility of `schedule`, which was replayed through the simulator; it is minus infinity, with
    no schedule, if none was found. `upper` follows from weak duality. `notes` say why an interval is wide.
    With a priced end, both are settled utilities, at the queues' `prices`.
    """

    lower: float
    upper: float
    schedule: Run | None
    notes: tuple[str, ...] = ()
    prices: Values = field(default_factory=dict)
    _negligible: float = 0.0  # an optimum below this counts as zero

    def __post_init__(self) -> None:
        if not self.lower <= self.upper or (self.schedule is not None and self.schedule.violations):
            raise SolveError(
                f"Hindsight found a schedule worth {self.lower:.9g} and a bound of {self.upper:.9g}, which "
                "cannot both be right. This is a fault in cvxsched; please report it with your system."
            )

    @property
    def gap(self) -> float:
        """The interval's relative width. Around zero, the unit is a millionth of the utility's range."""
        size = max(abs(self.lower), abs(self.upper), self._negligible)
        return (self.upper - self.lower) / size if 0 < size < math.inf else size

    def __repr__(self) -> str:
        return "\n".join([f"Hindsight optimum in [{self.lower:.7g}, {self.upper:.7g}]", *self.notes])


def hindsight(
    system: System,
    trace: Values | None = None,
    ends_like: Run | None = None,
    *,
    end: str | None = None,
    tolerance: float = 1e-4,
    time_limit: float | None = None,
) -> Hindsight:
    """The optimum over all schedules that know the whole trace and end no worse than the run `ends_like`.

    No worse means no more backlog, no less stored energy, and no more overshoot of a long-run constraint.
    The default run is that of the system's first policy.

    `end="free"` lets the queues end anywhere, and keeps long-run constraints over the trace. `end="priced"`
    maximises settled utility, in which each queue pays its stationary price for its change of level; that is
    one ceiling for all policies. The work stops when the interval is within `tolerance`, or after about
    `time_limit` seconds.
    """
    effort = effort_of(tolerance, time_limit)
    if end not in (None, "free", "priced"):
        raise unknown_name("end", str(end), ("free", "priced"))
    if end and ends_like is not None:
        raise InputError("Give either `end` or `ends_like`. For the trace of a run, give run.trace.")
    if end:
        trace = checked_trace(system, system.sample() if trace is None else trace)
        run = _any_run(system, trace, effort)
        system = run.system
    else:
        system = tuned(system)
        trace, run = _trace_and_run(system, trace, ends_like)
    if end == "priced":
        share = None if time_limit is None else max(effort.left, 0.0) / 3
        return priced_ceiling(system, trace, stationary(system, time_limit=share).prices, run, effort)
    found = best_schedule(
        system, trace, Ending.free(system) if end else Ending.like(system, run), run, effort
    )
    if not end and (run.violations or run.system.added != system.added):
        note = f"The run of {run.policy} may break constraints of this problem, so it need not lie below it."
        return replace(found, notes=(*found.notes, note))
    return found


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
    too_long = not _fits_one_solve(system, slots, effort, QUICK_SOLVE if quick else ONE_SOLVE)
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


def _fits_one_solve(system: System, slots: int, effort: Effort, rows: int) -> bool:
    return fits(system, slots, min(rows, effort.affordable_rows))


def best_schedule(
    system: System, trace: Values, end: Ending, run: Run, effort: Effort, upper: float = math.inf
) -> Hindsight:
    """`run` is any run on the trace, to start from, and `upper` a bound that is known already."""
    if system.ratio:
        return _best_ratio(system, trace, end, run, effort)
    slots, notes, size, negligible, start = slots_of(trace), [], 0.0, 0.0, initial_state(system)
    reference = with_averages(system, run.values)
    binary = any(decision.binary for decision in system.decisions.values())
    if binary and not (system.queues or system.remembered) and not effort.met(end.score(system, run), upper):
        schedule, upper = slot_by_slot(system, trace, reference, effort)
        lower, binary = -math.inf if schedule is None else end.score(system, schedule), False
    elif _fits_one_solve(system, slots, effort, ONE_SOLVE):
        whole = Window(
            system, trace, start, end, {name: level[None] for name, level in start.items()}, reference
        )
        whole.upper = upper
        whole.offer(reference)
        if not effort.met(whole.lower, upper):
            whole.solve(effort)
        if whole.infeasible and whole.schedule is None:
            raise whole.model.infeasible("The hindsight problem", whole.ray)
        schedule, lower, upper = whole.schedule, whole.lower, whole.upper
        size, negligible = whole.size, whole.negligible
    else:
        if upper == math.inf and not end.prices:
            upper = bound_by_prices(system, trace, end, reference, effort)
        schedule = stitched_schedule(system, trace, end, run, reference, effort)
        lower = -math.inf if schedule is None else end.score(system, schedule)
        notes.append(
            "This horizon is solved in windows, and bounded with one price a queue, which leaves a gap."
        )
    if binary and not effort.met(lower, upper, negligible):
        notes.append(
            "The upper end relaxes the binary decisions to time sharing, so the interval includes that gap."
        )
    elif not effort.met(lower, upper, negligible) and not notes:
        notes.append(
            "The time limit ended the search."
            if effort.left <= 0
            else "The solver stalled short of the tolerance."
        )
    if upper == math.inf and effort.left > 0:
        notes.append("No upper end was proven. Give every decision an upper limit, or use fewer slots.")
    if schedule is None:
        notes.append("No feasible schedule was found.")
    # A replay may end a rounding error beyond the limits, and gain as much.
    if 0 < lower - upper <= 1e-6 * max(abs(upper), size):
        lower = upper
    return Hindsight(lower + 0.0, upper + 0.0, schedule, tuple(notes), end.prices, negligible)


def _best_ratio(system: System, trace: Values, end: Ending, run: Run, effort: Effort) -> Hindsight:
    """No schedule exceeds a ratio at which none gets more than zero from numerator - ratio * denominator."""
    best = run if end.reached_by(system, run) else None
    lower, margin = end.score(system, run) if best else -math.inf, effort.tolerance / 2
    for _ in range(20):
        denominator = ratio_sides(system, with_averages(system, (best or run).values))[1]
        trial = Ratio(max(lower, 0.0) * (1 + margin), denominator)
        found = best_schedule(
            trial.system(system), trace, end, best or run, replace(effort, tolerance=margin / 4)
        )
        before = lower
        if found.schedule is not None:
            schedule = replay(system, trace, found.schedule.values)
            if (score := end.score(system, schedule)) > lower:
                best, lower = schedule, score
        if found.upper <= trial.value * trial.denominator and lower <= trial.value:
            wide = () if effort.met(lower, trial.value) else found.notes
            return Hindsight(lower, trial.value, best, wide, end.prices)
        if effort.left <= 0 or margin > 1:
            break
        margin *= 1 if lower > before + margin * abs(lower) / 4 else 4
    note = "No upper end was proven. That takes time, and a denominator that stays above zero."
    return Hindsight(lower, math.inf, best, (note,), end.prices)


def _any_run(system: System, trace: Values, effort: Effort) -> Run:
    """A policy's run gives sizes and a first schedule. It may run into a dead end that foresight avoids."""
    if slots_of(trace) >= _NEEDS_SIZES and effort.left > 0:
        with suppress(InfeasibleError):
            return next(runs_of(tuned(system), system.policies[0], [trace]))
    resting = {
        name: np.full((slots_of(trace), *system.shapes[name]), decision.resting_value)
        for name, decision in system.decisions.items()
    }
    return replay(system, trace, resting)


def _trace_and_run(system: System, trace: Values | None, run: Run | None) -> tuple[Values, Run]:
    if run is not None and not isinstance(run, Run):
        raise InputError(f"ends_like takes the result of cs.simulate(); got {type(run).__name__}.")
    trace = checked_trace(system, (run.trace if run else system.sample()) if trace is None else trace)
    if run is None:
        return trace, next(runs_of(system, system.policies[0], [trace]))
    if any(not np.array_equal(values, run.values.get(name, ())) for name, values in trace.items()):
        raise InputError(
            "ends_like is a run on another trace. Simulate on this trace, or leave the trace out."
        )
    for name, queue in system.queues.items():
        if queue.kind != "virtual" and (
            name not in run.final or np.any(run.values[name][0] != queue.initial)
        ):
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
    return trace, replace(run, values=values | run.values)
