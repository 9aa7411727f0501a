"""What a system declares. `System` builds and checks it, and the engine only reads it."""

import math
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from cvxsched.declaration.parts import Decision, Flow, Formula, Input, SlotProblem
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.sampling import Recorded
from cvxsched.expressions.shapes import Layout

T = TypeVar("T")

RATIO = "ratio so far"  # the state of a run whose utility is a ratio


def previous_name(decision: str) -> str:
    return f"previous_{decision}"


def level_name(queue: str) -> str:
    """The decision that takes the place of a level, where slots are unlinked."""
    return f"{queue} (level)"


def part_name(decision: str, choice: str) -> str:
    """The part of a decision that belongs to mode 1 of a choice."""
    return f"{decision} (if {choice})"


class Declaration:
    name: str
    inputs: dict[str, Input]
    decisions: dict[str, Decision]
    flows: dict[str, Flow]
    queues: dict[str, Queue]
    constraints: dict[str, Formula]
    terms: dict[str, Formula]  # the utility, and each cost negated
    problems: dict[str, SlotProblem]
    averages: dict[str, str]  # the constraint or term behind each virtual queue that stands for one
    stand_ins: dict[str, str]  # the term behind each decision that was made to stand for one of its averages
    ratio: tuple[Formula, Formula] | None  # the utility's numerator and denominator, if it is a ratio
    remembered: dict[str, Any]  # the initial value of each decision that a later slot reads
    mirrors: dict[str, str]  # a long-run equality has two virtual queues: the second of each first
    shapes: dict[str, tuple[int, ...]]  # of every named quantity in one slot
    layouts: dict[tuple[str, int], Layout]  # of the formulas whose first axis is not the slot
    fingerprints: dict[str, str]  # of what each formula gave when it was declared
    linked: Any  # the declared system, if this is its unlinked copy
    _cache: dict[Hashable, Any]

    @property
    def size(self) -> int:
        """The number of values in one slot."""
        return sum(math.prod(shape) for shape in self.shapes.values())

    @property
    def per_run_inputs(self) -> list[str]:
        return [name for name, spec in self.inputs.items() if spec.per == "run"]

    @property
    def late_inputs(self) -> list[str]:
        return [name for name, spec in self.inputs.items() if spec.revealed == "after"]

    @property
    def recorded_slots(self) -> int | None:
        """The rows of the shortest measured input, if there is one."""
        samplers = [spec.sampler for spec in self.inputs.values()]
        return min((len(s.rows) for s in samplers if isinstance(s, Recorded)), default=None)

    @property
    def distinct_samples(self) -> float:
        """Where every input is measured, more samples than rows would only repeat them."""
        measured = all(isinstance(spec.sampler, Recorded) for spec in self.inputs.values())
        return max(self.recorded_slots or 0, 2) if measured else math.inf

    def unit(self, name: str) -> str:
        parts: dict[str, Any] = {**self.inputs, **self.decisions, **self.flows, **self.queues}
        return parts[name].unit if name in parts else ""

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """Compiled models live here, and are left behind when the system is copied or sent to a worker."""
        if key not in self._cache:
            if len(self._cache) >= 64:
                del self._cache[next(iter(self._cache))]
            self._cache[key] = build()
        result: T = self._cache[key]
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {key: dict(v) if isinstance(v, dict) else v for key, v in vars(self).items()} | {"_cache": {}}
