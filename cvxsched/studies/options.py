"""The options of a study of a system, checked."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxsched.declaration.trace import MOST_SLOTS, whole_number
from cvxsched.errors import InputError, unknown_name
from cvxsched.model.system import System
from cvxsched.online.slot_solver import METHODS
from cvxsched.studies import grid

MOST_BOUNDS = 100_000
MOST_SIMULATED = 100_000_000_000  # slots, over all rows
BOUNDS = ("none", "stationary", "first", "all")


@dataclass(frozen=True)
class Options:
    policies: list[str]
    slots: int
    runs: int
    seed: int
    method: str
    bound: str
    samples: int | None
    tolerance: float
    time_limit: float | None

    @property
    def compares(self) -> bool:
        return self.bound in ("ceiling", "losses")


def checked_options(system: System, points: int, **given: Any) -> Options:
    policies, slots, bound = given["policies"], given["slots"], given["bound"]
    policies = system.compared if policies is None else [policies] if isinstance(policies, str) else policies
    policies = list(policies) if np.iterable(policies) else []
    if not policies or not all(isinstance(name, str) for name in policies):
        raise InputError("policies is a list of names. Name your own with system.with_policy(name, policy).")
    recorded = system.recorded_slots
    slots = whole_number("slots", (recorded or 1000) if slots is None else slots, 1, MOST_SLOTS)
    bound = "first" if bound is True else "none" if bound is False else bound
    if bound not in BOUNDS:
        raise unknown_name("bound", bound, BOUNDS)
    if given["method"] not in METHODS:
        raise unknown_name("method", given["method"], METHODS)
    tolerance, time_limit, samples = given["tolerance"], given["time_limit"], given["samples"]
    if not 0 < tolerance < 1 or (time_limit is not None and not 0 <= time_limit < math.inf):
        raise InputError(f"Give 0 < tolerance < 1 and a finite time limit; got {tolerance} and {time_limit}.")
    options = Options(
        list(dict.fromkeys(policies)),
        slots,
        whole_number("runs", given["runs"], 1, grid.MOST_RUNS),
        whole_number("seed", given["seed"], 0, 2**63 - 1),
        given["method"],
        bound,
        None if samples is None else whole_number("samples", samples, 2, 100_000_000),
        float(tolerance),
        None if time_limit is None else float(time_limit),
    )
    rows = points * len(options.policies) * options.runs
    grid.refuse_above(grid.MOST_ROWS, rows, "runs in all")
    grid.refuse_above(MOST_SIMULATED, rows * options.slots, "slots in all")
    grid.refuse_above(MOST_BOUNDS, rows if bound == "all" else 0, "bounds")
    return options
