"""Memory and time limits, each job in its own process under a cap: `python -m validation.limits [SYSTEM]`.

A job passes if it peaks below 2 GB, and ends within a few seconds of its time limit or is refused as quickly.
"""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import cvxsched as cs
from cvxsched.offline.size import ONE_SOLVE, slots_within

MOST_BYTES, CAP, SECONDS, GRACE = 2e9, 4 * 2**30, 40.0, 8.0
TENFOLD: dict[str, dict[str, Any]] = {
    "ers": {"type1_devices": 50, "type2_devices": 50, "feedback_slack": 5e-4},
    "data-age": {"devices": 100},
    "partial-info": {"devices": 5000},
    "multi-ap": {"devices": 300},
    "plyse": {},
}


def policies(system: cs.System) -> None:
    for policy in system.policies:
        cs.simulate(system, policy, system.sample(2))


def long_window(system: cs.System) -> None:
    cs.simulate(system, "lookahead:100", system.sample(1))


def hindsight(system: cs.System) -> float:
    """The largest horizon that is still one solve. Returns the seconds beyond its time limit."""
    run = cs.simulate(system, None, system.sample(slots_within(system, ONE_SOLVE)))
    started = time.monotonic()
    cs.hindsight(system, ends_like=run, time_limit=SECONDS)
    return time.monotonic() - started - SECONDS


def stationary(system: cs.System) -> float:
    started = time.monotonic()
    cs.stationary(system, time_limit=SECONDS)
    return time.monotonic() - started - SECONDS


def measured(
    job: Callable[[cs.System], float | None], name: str, changes: dict[str, Any]
) -> tuple[bool, str]:
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    system, started, outcome = cs.load(name, **changes), time.monotonic(), "done"
    try:
        late = job(system) or 0.0
    except cs.InputError as error:
        late, outcome = time.monotonic() - started, f"refused: {error}"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    words = f"{peak / 1e9:.2f} GB, {time.monotonic() - started:.0f} s, {max(late, 0):.0f} s late, {outcome}"
    return peak <= MOST_BYTES and late <= GRACE, words


def main(names: list[str]) -> int:
    passed = True
    for name in names or TENFOLD:
        jobs: list[tuple[Any, dict[str, Any]]] = [(job, {}) for job in (policies, long_window, hindsight)]
        jobs += [(job, TENFOLD[name]) for job in (long_window, stationary) if TENFOLD[name]]
        for job, changes in jobs:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                fine, words = pool.submit(measured, job, name, changes).result()
            size = ", ten times the devices" * bool(changes)
            print(f"{name}{size}, {job.__name__}: {words}{'' if fine else '. MISSED'}", flush=True)
            passed &= fine
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
