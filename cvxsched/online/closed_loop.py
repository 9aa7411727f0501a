"""Run a policy in closed loop: one of the engine's, a system's own, or one that is handed in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvxsched.arrays import Values, row_most
from cvxsched.declaration.parts import Policy
from cvxsched.declaration.trace import TRAINING, draw, slots_of
from cvxsched.errors import InputError
from cvxsched.model.blame import blaming
from cvxsched.model.system import System
from cvxsched.online.boundary import Controller, Function, from_function, from_policy
from cvxsched.online.expecting import online_solver
from cvxsched.online.grouping import whole_group
from cvxsched.online.physics import physics
from cvxsched.online.pricing import Pricing
from cvxsched.online.run import Run, run_from
from cvxsched.online.simulator import Record, Simulator
from cvxsched.online.slot_model import with_ages
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.progress import tracked
from cvxsched.settings import SETTINGS

_PILOT_SLOTS = 120


@dataclass(frozen=True)
class GenericPolicy:
    """One of the engine's own, for any system. It is trusted with the simulator itself."""

    start: Callable[[Simulator, SlotSolver], Controller]


PolicyLike = str | Policy | GenericPolicy | Function


def best_of_slot(
    simulator: Simulator, solver: SlotSolver, case: Values, valued: tuple[str, ...] = ()
) -> Values:
    """The optimum of the whole slot problem, age limits included, with lines for the `valued` state."""
    system, young = solver.system, simulator.young(1)
    if not (young or valued) or solver.method == "closed-form":
        return solver.whole_slot(case)
    whole = replace(whole_group(system), keeps_ages=bool(young), valued=valued)
    aged = with_ages(solver.priced_as_declared(case), young)
    if valued or not system.problems or simulator.system.late_inputs:
        return solver.by_cvxpy(whole, [aged])
    # Closed forms know no age limit, so their answer stands only in the runs in which it keeps them.
    decided, executed, late = solver.whole_slot(case), dict(case), np.zeros(simulator.runs, dtype=bool)
    with np.errstate(all="ignore"):
        simulator.world.execute(executed, decided)
    for name, allowed in young.items():
        stays = case[name] * (1 - SETTINGS.residual / 10) - simulator.world.outflow[name](executed)
        late |= row_most(stays - allowed[0]) > 0
    if not late.any():
        return decided
    mended = {name: np.array(executed[name]) for name in system.decisions}
    for name, value in solver.by_cvxpy(whole, [{name: v[late] for name, v in aged.items()}]).items():
        mended[name][late] = value
    return mended


DRIFT_PLUS_PENALTY = GenericPolicy(
    lambda simulator, solver: lambda: best_of_slot(simulator, solver, simulator.seen())
)


def runs_of(
    system: System, policy: PolicyLike, traces: Sequence[Values], method: str = "auto", name: str = ""
) -> Iterator[Run]:
    """Runs on checked traces of one length, stepped together. Each is what it would be alone."""
    assert not system.needs_tuning
    name = name or (policy if isinstance(policy, str) else getattr(policy, "__name__", "policy"))
    stepped = list(traces)
    if isinstance(_resolved(system, policy), Policy) and policy not in system.preset_rules:
        # With as many runs as devices, a value for each run could not be told from one for each device.
        while len(stepped) > 1 and any(len(stepped) in shape for shape in system.shapes.values()):
            stepped.append(traces[-1])
    solver = online_solver(system, method)
    record = run_policy(system, policy, stepped, solver, pricing(system), name)
    for index in range(len(traces)):
        run = run_from(system, name, record, index)
        run.answers, run._notes = solver.answers_of(index, len(stepped)), solver.notes
        yield run


def run_policy(
    system: System,
    policy: PolicyLike,
    traces: Sequence[Values],
    solver: SlotSolver,
    prices: Pricing,
    label: str,
) -> Record:
    simulator = Simulator(system, len(traces), prices)
    simulator.reset({name: np.stack([trace[name] for trace in traces], axis=1) for name in system.inputs})
    policy = _resolved(system, policy)
    if isinstance(policy, GenericPolicy):
        return _finished(simulator, policy.start(simulator, solver), solver, label)
    with blaming(lambda: f"the policy {label!r}, slot {simulator.slot}"):
        if isinstance(policy, Policy):
            decide = from_policy(policy, simulator, solver)
        else:
            decide = from_function(policy, simulator, solver)
        return _finished(simulator, decide, solver, label)


def _finished(simulator: Simulator, decide: Controller, solver: SlotSolver, label: str) -> Record:
    for slot in tracked(range(simulator.slots), label, simulator.slots):
        solver.slot = slot
        simulator.step(decide())
    return simulator.record(label)


def _resolved(system: System, policy: PolicyLike) -> Policy | GenericPolicy | Function:
    if isinstance(policy, str):
        policy = ({"drift-plus-penalty": DRIFT_PLUS_PENALTY} | system.rules)[policy]
    if not (isinstance(policy, Policy | GenericPolicy) or callable(policy)):
        raise InputError(
            f"A policy is a name or a function; got {policy!r}. Names: {', '.join(system.policies)}."
        )
    return policy


def engine_policy(system: System) -> PolicyLike:
    """The policy that the engine runs for its own purposes. It is never a user's, which may have a memory."""
    return DRIFT_PLUS_PENALTY if system.parameters is None else system.policies[0]


def pricing(system: System) -> Pricing:
    """Automatic weights are sized on a pilot run over separate draws, or the start of a measured input."""

    def calibrated() -> Pricing:
        prices = Pricing(system)
        if prices.needs_pilot:
            trace = draw(system, int(min(_PILOT_SLOTS, system.distinct_samples)), 0, TRAINING)
            solver = online_solver(system, "auto")
            record = run_policy(system, engine_policy(system), [trace], solver, prices, "sizing weights")
            values = {name: value[:, 0] for name, value in record.values.items()}
            world = physics(system, slots_of(values))
            sides = {name: world.sides(name, values) for name in system.queues}
            prices.calibrate(world.utility(values), sides)
        return prices

    return system.cached("pricing", calibrated)
