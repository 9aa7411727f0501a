"""Run a system's own policy, drift plus penalty, or a policy that is handed in, in closed loop."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Decide, Policy
from cvxsched.declaration.slot import Slot
from cvxsched.declaration.trace import TRAINING, draw, slots_of
from cvxsched.errors import InputError, unknown_name
from cvxsched.model.system import System
from cvxsched.online.ageing import Ages
from cvxsched.online.loop import Record, close_loop
from cvxsched.online.physics import physics
from cvxsched.online.pricing import Pricing
from cvxsched.online.run import Run, run_from
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.solving.feasibility import UNLIMITED

PolicyLike = str | Policy | Callable[[Any], Mapping[str, Any]]
_PILOT_SLOTS = 120


def _start_drift_plus_penalty(system: System, solve: Any, runs: int) -> Decide:
    return lambda seen, previous: solve.derived(seen)


DRIFT_PLUS_PENALTY = Policy(_start_drift_plus_penalty)


def runs_of(
    system: System, policy: PolicyLike, traces: Sequence[Values], method: str = "auto", name: str = ""
) -> Iterator[Run]:
    """Runs on checked traces of one length, stepped together. Each is what it would be alone."""
    assert not system.needs_tuning
    name = name or (policy if isinstance(policy, str) else getattr(policy, "__name__", "policy"))
    solver = SlotSolver(system, method)
    record = run_policy(system, policy, traces, solver, pricing(system), name)
    for index in range(len(traces)):
        run = run_from(system, name, record, index)
        run.answers, run._notes = solver.answers_of(index, len(traces)), solver.notes
        yield run


def run_policy(
    system: System,
    policy: PolicyLike,
    traces: Sequence[Values],
    solver: SlotSolver,
    prices: Pricing,
    label: str,
) -> Record:
    solver.inputs = inputs = {
        name: traces[0][name][:, None] if len(traces) == 1 else np.stack([t[name] for t in traces], axis=1)
        for name in system.inputs
    }
    solver.ages = ages = Ages(system, len(traces))
    decide, slots = _start(system, policy, solver, len(traces)), count()

    def step(seen: Values, previous: Values | None) -> Values:
        solver.slot = next(slots)
        if previous is not None:
            ages.executed.append(previous)
        return decide(seen, previous)

    return close_loop(system, inputs, step, prices, label)


def _start(system: System, policy: PolicyLike, solver: SlotSolver, runs: int) -> Decide:
    if isinstance(policy, str):
        policy = (
            system.rules[policy]
            if policy in system.rules
            else {"drift-plus-penalty": DRIFT_PLUS_PENALTY}[policy]
        )
    if isinstance(policy, Policy):
        return policy.start(system, solver, runs)
    if not callable(policy):
        raise InputError(
            f"A policy is a name or a function; got {policy!r}. Names: {', '.join(system.policies)}."
        )
    return _one_run_at_a_time(system, policy, runs)


def _one_run_at_a_time(system: System, function: Callable[[Any], Mapping[str, Any]], runs: int) -> Decide:
    def checked(name: str, value: Any) -> Array:
        if name not in system.decisions:
            raise unknown_name("decision", name, system.decisions)
        try:
            array = np.broadcast_to(np.asarray(value, dtype=float), system.shapes[name])
        except (TypeError, ValueError):
            raise InputError(
                f"The policy gave {name} = {value!r}; give numbers of shape {system.shapes[name]}."
            ) from None
        if np.isnan(array).any():
            raise InputError(f"The policy gave {name} = {value!r}, which holds NaN.")
        return np.clip(array, -UNLIMITED, UNLIMITED)

    def decide(seen: Values, previous: Values | None) -> Values:
        answers = [
            function(Slot({name: value[run].copy() for name, value in seen.items()})) for run in range(runs)
        ]
        if not isinstance(answers[0], Mapping):
            raise InputError(f"A policy returns a dictionary of decisions; got {type(answers[0]).__name__}.")
        return {name: np.stack([checked(name, answer[name]) for answer in answers]) for name in answers[0]}

    return decide


def pricing(system: System) -> Pricing:
    """Automatic weights are sized on a pilot run over separate draws, or the start of a measured input."""

    def calibrated() -> Pricing:
        prices = Pricing(system)
        if prices.needs_pilot:
            trace = draw(system, int(min(_PILOT_SLOTS, system.distinct_samples)), 0, TRAINING)
            policy = system.policies[0] if system.problems else "drift-plus-penalty"
            record = run_policy(system, policy, [trace], SlotSolver(system, "auto"), prices, "sizing weights")
            values = {name: value[:, 0] for name, value in record.values.items()}
            world = physics(system, slots_of(values))
            uses, allowances = (
                {name: f(values) for name, f in side.items()} for side in (world.inflow, world.outflow)
            )
            prices.calibrate(world.utility(values), uses, allowances)
        return prices

    return system.cached("pricing", calibrated)
