"""Every tolerance and limit that steers the engine, in one record.

None of them can make a proven number wrong: they decide what counts as close enough, and how much work is
spent on it. The margins for rounding, on which the proofs do rest, stand beside the proofs.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from cvxsched.errors import InputError


@dataclass
class Settings:
    # What counts as feasible, and as optimal. Each is a share.

    residual: float = 1e-6
    """A limit's excess, over what the decisions contribute to it, that is taken for rounding."""
    violation: float = 1e-8
    """The same for a row of a conic problem, over the size of its terms."""
    end_residual: float = 1e-8
    """By how much a schedule may miss its end, over all that passed through that queue."""
    slot_gap: float = 1e-6
    """The gap at which a slot problem is solved."""
    pilot_gap: float = 1e-5
    """The gap at which the stationary problem is solved. Ten times as much will do if the solvers stall."""
    rough_gap: float = 1e-4
    """The gap of a relaxation that is about to be split."""
    nonconvex_gap: float = 1e-4
    """The gap at which a problem that is not convex is solved, unless its caller gives another."""
    negligible: float = 1e-6
    """An objective counts as zero below this share of the most that its terms can give."""

    # What solvers are asked for

    accuracy: float = 1e-9
    """Of a first attempt, unless its caller needs another."""
    fine_accuracy: float = 1e-11
    """Of the attempts that follow a miss."""
    replay_accuracy: float = 3e-8
    """Of a large schedule. Residuals add up over a replay, and with less it seldom meets its end."""

    # Sizes

    small_problem: int = 3000
    """The most variables of a problem that is cheap to solve many times."""
    one_solve_rows: int = 1_000_000
    """The most rows of one conic problem, which then takes under 2 GB. A logarithm counts as nine."""
    path_rows: int = 2_200_000
    """The same where only the interior path solves it, and a logarithm has its own three."""
    quick_solve_rows: int = 600_000
    """The most rows of a ceiling that `compare` solves without being given time for it."""
    window_rows: int = 250_000
    """The rows of each window of a horizon that is beyond one solve."""
    pilot_values: int = 40_000
    """The values of all the samples that one conic solve of the stationary problem takes."""
    block_values: int = 1_000_000
    """The values of the slots that NumPy handles at once."""
    compiled_pairs: int = 2_000_000
    """The most variables times parameters of a problem that is compiled only once."""
    memory_share: float = 0.5
    """Of the machine's memory, that a semidefinite problem may take."""
    assumed_memory: float = 16e9
    """Bytes, where the machine does not tell."""
    longest_step: float = 10.0
    """Seconds that one step on a semidefinite problem is expected to take at most. Ctrl-C waits for it."""

    # How much work is spent

    outcomes: int = 32
    """The most outcomes over which a slot takes the expectation of the inputs that are revealed after it."""
    placements: int = 24
    """The most different placements that are solved for a mean, out of up to `placement_draws`."""
    placement_draws: int = 400
    value_pieces: int = 16
    """Of the learnt value of each entry of the state."""
    learning_steps: int = 300
    """Of value iteration, in each of which every one of the `learning_chains` solves one slot."""
    learning_chains: int = 32
    trial_runs: int = 12
    """Of the learnt policy, over which the online optimum is averaged."""
    trial_draws: int = 12
    """Of each slot's inputs, against which its luck is measured."""
    trial_solves: int = 20_000
    """Of those runs and draws together, for a small system."""
    slot_nodes: int = 2048
    """Of branch and bound on one slot: enough for every choice of ten binaries, if all tie."""
    plain_nodes: int = 10_000
    """Of branch and bound on a plain problem that has no time limit."""
    hindsight_nodes: int = 300
    """Of branch and bound over a horizon, which is tried up to `hindsight_binaries` binary decisions."""
    hindsight_binaries: int = 64
    nonconvex_seconds: float = 30.0
    """For a problem that is not convex and has no time limit."""
    local_steps: int = 100
    """Of successive convex approximation, from one start."""
    ratio_steps: int = 40
    """Of Dinkelbach's method."""
    descent_passes: tuple[int, int] = (200, 35)
    """Over the samples, to lower the stationary dual: with closed forms, and without."""
    replay_grace: float = 4.0
    """Seconds beyond a time limit, for replaying the schedule that a solver had by then."""


SETTINGS = Settings()


def seconds_of(time_limit: float | None) -> float:
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit is {time_limit}; give a number of seconds from 0.")
    return math.inf if time_limit is None else time_limit


@contextmanager
def overridden(**changes: Any) -> Iterator[None]:
    """For tests and validation, which send small problems down the paths that are meant for large ones."""
    before = replace(SETTINGS)
    vars(SETTINGS).update(vars(replace(SETTINGS, **changes)))
    try:
        yield
    finally:
        vars(SETTINGS).update(vars(before))
