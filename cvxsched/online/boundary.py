"""The one boundary between a policy and the simulator.

A policy gets copies, and what it returns is checked and copied. So nothing that it does to either can change
the run.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Policy
from cvxsched.declaration.slot import Slot
from cvxsched.errors import InputError, unknown_name
from cvxsched.model.system import System
from cvxsched.online.simulator import Simulator
from cvxsched.online.slot_solver import SlotSolver
from cvxsched.solving.feasibility import UNLIMITED

Function = Callable[[Any], Mapping[str, Any]]  # from one run's slot to its decisions
Controller = Callable[[], Values]  # the decisions of all runs, in the simulator's present slot


class Situation(NamedTuple):
    """What one of the runs knows in a slot. `seen` and `young` are the simulator's, for all runs."""

    system: System
    solver: SlotSolver
    seen: Values
    young: Values
    run: int = 0

    def own(self) -> dict[str, Array]:
        return {name: value[self.run : self.run + 1] for name, value in self.seen.items()}


class PolicySlot(Slot):
    """The slot that a policy is given. A stored copy has only the values."""

    __slots__ = ("_situation",)

    def __init__(self, situation: Situation) -> None:
        super().__init__({name: value[situation.run].copy() for name, value in situation.seen.items()})
        self._situation = situation

    def __reduce__(self) -> tuple[Any, ...]:
        return Slot, (vars(self),)


def situation_of(slot: Any, caller: str) -> Situation:
    if not isinstance(slot, PolicySlot):
        raise InputError(
            f"{caller} takes the slot that cs.simulate gives to a policy that is a function, and no copy of "
            f"it; got {type(slot).__name__}."
        )
    return slot._situation


def from_function(function: Function, simulator: Simulator, solver: SlotSolver) -> Controller:
    """Each run may leave out other decisions than the rest."""
    system = simulator.system

    def decide() -> Values:
        seen, young, decided = simulator.seen(), simulator.young(1), dict[str, Array]()
        for run in range(simulator.runs):
            answer = function(PolicySlot(Situation(system, solver, seen, young, run)))
            for name, value in _as_dictionary(answer).items():
                if name not in system.decisions:
                    raise unknown_name("decision", name, system.decisions)
                if name not in decided:
                    decided[name] = np.full((simulator.runs, *system.shapes[name]), np.nan)
                decided[name][run] = checked_decision(name, value, system.shapes[name])
        return decided

    return decide


def from_policy(policy: Policy, simulator: Simulator, solver: SlotSolver) -> Controller:
    system, runs = simulator.system, simulator.runs
    own_decide = policy.start(system, solver, runs)

    def decide() -> Values:
        previous = None if simulator.previous is None else _copied(simulator.previous)
        decided = {}
        for name, value in _as_dictionary(own_decide(_copied(simulator.seen()), previous)).items():
            if name in system.decisions:
                shape = system.shapes[name]
                if runs > 1 and shape and np.shape(value) == (runs,):  # one number for each run
                    value = np.reshape(value, (runs,) + (1,) * len(shape))
                decided[name] = checked_decision(name, value, (runs, *shape))
            else:
                extra = _numbers(name, value)
                decided[name] = extra if extra.shape[:1] == (runs,) else _for_each_run(extra, runs)
        return decided

    return decide


def _for_each_run(value: Array, runs: int) -> Array:
    return np.repeat(value if value.shape[:1] == (1,) else value[None], runs, axis=0)


def _copied(values: Values) -> dict[str, Array]:
    return {name: value.copy() for name, value in values.items()}


def _as_dictionary(answer: Any) -> Mapping[str, Any]:
    if not isinstance(answer, Mapping):
        raise InputError(f"A policy returns a dictionary of decisions; got {type(answer).__name__}.")
    return answer


def _numbers(name: str, value: Any) -> Array:
    try:
        if np.iscomplexobj(value):
            raise TypeError
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The policy gave {name} = {value!r}; give real numbers.") from None


def checked_decision(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = _numbers(name, value)
    if array.shape != shape:
        try:
            array = np.broadcast_to(array, shape).copy()
        except ValueError:
            raise InputError(f"The policy gave {name} = {value!r}; give numbers of shape {shape}.") from None
    if not np.abs(array).max(initial=0.0) < UNLIMITED:
        if np.isnan(array).any():
            raise InputError(f"The policy gave {name} = {value!r}, which holds NaN.")
        array = np.clip(array, -UNLIMITED, UNLIMITED)
    return array
