"""Systems that the offline problems solve in place of the declared one."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values, along_rows
from cvxsched.declaration.declared import level_name, part_name, previous_name
from cvxsched.declaration.parts import Decision
from cvxsched.expressions import atoms
from cvxsched.formulation.probe import Probe
from cvxsched.model.system import WHOLE_SLOT, System


class Relaxation:
    """`system` is the `declared` one with slots that only the queues' balances tie together.

    Each slot chooses the levels and previous decisions that its formulas read, and how to share its time
    between modes. Every run of the declared system is a run of this one, so its optimum is an upper bound.
    """

    def __init__(self, declared: System) -> None:
        probe = Probe(declared)
        stated = probe.expressions()
        self.declared = declared
        self.levels = [name for name in declared.queues if name in probe.levels_in(stated)]
        self._parts = {
            node.splits: node.shape[1:] for node in atoms.nodes(*stated) if hasattr(node, "splits")
        }
        free = {
            level_name(name): Decision(declared.shapes[name], most=declared.queues[name].capacity)
            for name in self.levels
        }
        for name, initial in declared.remembered.items():
            free[previous_name(name)] = _covering(declared.decisions[name], declared.shapes[name], initial)
        for (name, choice), shape in self._parts.items():
            free[part_name(name, choice)] = _covering(declared.decisions[name], shape, 0.0)

        def change(new: System) -> None:
            new.decisions |= free
            new.problems, new.split, new.rules, new.fingerprints = {}, (WHOLE_SLOT,), {}, {}
            new.parameters, new.linked = None, declared

        self.system = declared._changed(change) if free else declared

    def values(self, run: Values) -> dict[str, Array]:
        """A run's values, with those of the decisions that only the unlinked system has."""
        found = {level_name(name): run[name] for name in self.levels}
        for (name, choice), shape in self._parts.items():
            like = np.empty((1, *shape))
            found[part_name(name, choice)] = along_rows(run[name], like) * along_rows(run[choice], like)
        return {**run, **found}

    @property
    def left_out(self) -> list[str]:
        """What makes the optimum of the unlinked system higher than the declared one's."""
        queues, decisions = self.declared.queues, self.declared.decisions
        found = [f"how the level of {name} moves from slot to slot" for name in self.levels]
        found += [f"how {name} follows its previous value" for name in self.declared.remembered]
        found += [f"the leak of {name}" for name, queue in queues.items() if np.any(queue.leak)]
        found += [f"the age limit of {name}" for name, queue in queues.items() if queue.max_age is not None]
        return found + [
            f"that {name} is 0 or 1, not a share of time" for name in decisions if decisions[name].binary
        ]


def _covering(decision: Decision, shape: tuple[int, ...], value: Any) -> Decision:
    least, most = decision.bounds
    return Decision(shape, least=np.minimum(least, value), most=np.maximum(most, value))


def relaxation(system: System) -> Relaxation:
    return (
        system.cached("unlinked", lambda: Relaxation(system))
        if system.linked is None
        else relaxation(system.linked)
    )


def at_ratio(system: System, ratio: float, offset: float) -> System:
    """The system whose utility is numerator - ratio * denominator + offset.

    Some run exceeds the ratio just if this optimum exceeds the offset, which only gives errors a scale.
    """
    assert system.ratio is not None
    numerator, denominator = system.ratio

    def change(new: System) -> None:
        new.terms = {"utility": lambda slot: numerator(slot) - cp.multiply(ratio, denominator(slot)) + offset}
        new.ratio, new.fingerprints = None, {}

    return system._changed(change)
