"""The parts from which a `System` is declared. Shapes are those of one slot, and values are SI."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.errors import InputError, unknown_name

Shape = int | tuple[int, ...]
Sampler = Callable[[np.random.Generator, tuple[int, ...]], Array]
Formula = Callable[[Any], Any]  # from a slot to CVXPY expressions or constraints
Amount = str | float | Formula  # the name of an input, decision or flow; a constant; or a formula
ClosedForm = Callable[[Values], Values]
Solve = Callable[[Mapping[str, Values]], dict[str, Array]]
Decide = Callable[[Values, Values | None], Values]


def as_shape(shape: Shape) -> tuple[int, ...]:
    return (int(shape),) if isinstance(shape, int | np.integer) else tuple(shape)


@dataclass(frozen=True, eq=False)
class Input:
    """A random quantity of a slot. `sampler(rng, (slots, *shape))` draws it.

    Its values may be negative only with `nonneg=False`, and with `binary` they are 0 or 1. `most` is a limit
    that the system relies on; traces and verification cases stay below it. `unit` labels tables, and is the
    unit into which a measured file is converted.

    With `per="run"` it is drawn once a run and is known, as the places of devices are. With
    `revealed="after"` it is known only once the slot's decisions are made. Decisions with `fill` then settle
    after it, and a policy sees it in the next slot, as `previous_<name>`.
    """

    sampler: Sampler
    shape: Shape = ()
    unit: str = ""
    description: str = ""
    nonneg: bool = True
    binary: bool = False
    most: Any = np.inf
    per: Literal["slot", "run"] = "slot"
    revealed: Literal["before", "after"] = "before"

    def __post_init__(self) -> None:
        if self.per not in ("slot", "run"):
            raise unknown_name("value of per", self.per, ("slot", "run"))
        if self.revealed not in ("before", "after"):
            raise unknown_name("value of revealed", self.revealed, ("before", "after"))
        if self.per == "run" and self.revealed == "after":
            raise InputError(
                'An input with per="run" is known from the start, so it cannot be revealed="after".'
            )


@dataclass(frozen=True, eq=False)
class Decision:
    """A quantity that the scheduler chooses, between `least` and `most`, or with `binary` 0 or 1.

    A policy that leaves it out gets the value in range nearest 0, or with `fill` as much as the constraints
    allow. `average_of` names a decision whose time average this one stands for, so that a utility can be a
    function of averages; a virtual queue ties the two together.
    """

    shape: Shape = ()
    unit: str = ""
    description: str = ""
    least: Any = 0.0
    most: Any = np.inf
    fill: bool = False
    binary: bool = False
    average_of: str | None = None

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        least, most = np.asarray(self.least, dtype=float), np.asarray(self.most, dtype=float)
        return (
            (np.ceil(np.maximum(least, 0.0)), np.floor(np.minimum(most, 1.0)))
            if self.binary
            else (least, most)
        )

    @cached_property
    def resting_value(self) -> Array:
        """The value in range that is nearest to zero."""
        return np.clip(0.0, *self.bounds)

    def nearest(self, value: Array) -> Array:
        """The nearest value that the decision can take."""
        least, most = self.bounds
        return np.minimum(np.maximum(np.rint(value) if self.binary else value, least), most) + 0.0

    def relaxed(self) -> "Decision":
        return replace(self, binary=False, least=self.bounds[0], most=self.bounds[1])


@dataclass(frozen=True, eq=False)
class Flow:
    """A named expression of a slot's inputs, decisions and other flows."""

    formula: Formula
    unit: str = ""
    description: str = ""


@dataclass(frozen=True, eq=False)
class SlotProblem:
    """The part of the drift-plus-penalty problem that chooses `decisions`.

    A case holds, with a leading axis of cases, each input, each queue's level under the queue's name, its
    price as `<queue>_price`, and the entries of `given`. `closed_form(case)` returns the decisions; it takes
    weights from the prices and limits from the levels. The model is derived from the system: every
    constraint on these decisions, less those in `without`, plus `constraints`. An `objective` replaces the
    derived one, and is maximised. Both may use every entry of the case.

    `draw(case, rng)` returns the entries of `given` for drawn cases. `variants` are further solvers that must
    agree, `printed` are a paper's rules as printed, and `heuristics` need only be feasible.
    `branch(case, decisions)` labels each case with the branches of the closed form that it took.
    """

    decisions: Sequence[str]
    closed_form: ClosedForm | None = None
    description: str = ""
    without: Sequence[str] = ()
    given: Mapping[str, Shape] = field(default_factory=dict)
    constraints: Mapping[str, Formula] = field(default_factory=dict)
    objective: Formula | None = None
    draw: Callable[[Values, np.random.Generator], Values] | None = None
    variants: Mapping[str, ClosedForm] = field(default_factory=dict)
    printed: Mapping[str, ClosedForm] = field(default_factory=dict)
    heuristics: Mapping[str, ClosedForm] = field(default_factory=dict)
    branch: Callable[[Values, Values], Mapping[str, Array]] | None = None
    most_devices: int | None = None  # verify on no more devices than this, for problems that branch


@dataclass(frozen=True, eq=False)
class Policy:
    """A policy with memory, on many runs at once.

    `start(system, solve, runs)` returns `decide(seen, previous)`. `seen` is a case with one row a run, and
    `previous` is the last slot as it was executed, or None. `solve({problem: case, ...})` gives the decisions
    of slot problems, by the run's method and under users' constraints. Returned entries that are no
    decisions are recorded. The command line compares the policies with `compared` unless told otherwise.
    """

    start: Callable[[Any, Solve, int], Decide]
    description: str = ""
    compared: bool = True

    @staticmethod
    def solving(*problems: str, description: str = "", compared: bool = True) -> "Policy":
        """The policy that solves these slot problems at the true state."""

        def start(system: Any, solve: Solve, runs: int) -> Decide:
            return lambda seen, previous: solve(dict.fromkeys(problems, seen))

        return Policy(start, description, compared)


@dataclass(frozen=True, eq=False)
class Guarantee:
    """A theorem's promise for some policies: `measure(run.values) <= limit`.

    Without `measure`, it is a limit on U* less the policy's long-run utility. `unmet` says which premise of
    the theorem these parameters fail, in which case it promises nothing.
    """

    name: str
    limit: float
    policies: Sequence[str]
    measure: Callable[[Values], float] | None = None
    unit: str = ""
    unmet: str = ""
