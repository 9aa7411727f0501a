"""Memory and time limits, each job in its own process under a cap: `python -m validation.limits [PRESET]`.

A job passes if it peaks below 2 GB. One with a time limit must end within a few seconds of it, and only one
that is larger than its preset may be refused, as quickly.
"""

import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stdout
from functools import partial
from io import StringIO
from multiprocessing import get_context
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from unittest.mock import patch

import cvxsched as cs
from cvxsched.cli.main import app
from cvxsched.conic import following
from cvxsched.offline.size import slots_within
from cvxsched.systems import PRESETS

MOST_BYTES, CAP, SECONDS, GRACE = 2e9, 4 * 2**30, 40.0, 8.0
TENFOLD: dict[str, dict[str, Any]] = {
    "ers": {"type1_devices": 50, "type2_devices": 50, "feedback_slack": 5e-4},
    "data-age": {"devices": 100},
    "partial-info": {"devices": 5000},
    "multi-ap": {"devices": 300},
}
COMMANDS = {  # one worker, so that one process holds all the memory
    "compare": ["--workers", "1"],
    "run": ["--workers", "1"],
    "bound": ["--workers", "1"],
    "sweep": ["--workers", "1", "--runs", "30"],
    "verify": ["--cases", "200"],
}


class Job(NamedTuple):
    title: str
    work: Callable[[cs.System], float | None]  # gives the seconds beyond its time limit
    changes: dict[str, Any]
    may_be_refused: bool = False


def policies(system: cs.System) -> None:
    for policy in system.policies:
        cs.simulate(system, policy, system.sample(2))


def long_window(system: cs.System) -> None:
    cs.simulate(system, "lookahead:100", system.sample(1))


def hindsight(system: cs.System) -> float:
    run = cs.simulate(system, None, system.sample(slots_within(system)))
    started = time.monotonic()
    cs.hindsight(system, ends_like=run, time_limit=SECONDS)
    return time.monotonic() - started - SECONDS


def by_fallback(system: cs.System) -> float:
    with patch.object(following, "iterates", lambda *_: iter(())):
        return hindsight(system)


def stationary(system: cs.System) -> float:
    started = time.monotonic()
    cs.stationary(system, time_limit=SECONDS)
    return time.monotonic() - started - SECONDS


def command(name: str, system: cs.System) -> None:
    """With no time limit. What it stores is read again by `report`."""
    with TemporaryDirectory() as folder, redirect_stdout(StringIO()):
        for arguments in ([name, system.name, *COMMANDS[name], "--out", folder], ["report", folder]):
            if status := app(arguments, standalone_mode=False):
                raise cs.SolveError(f"`cvxsched {arguments[0]}` ended with status {status}")


def jobs(preset: str) -> Iterator[Job]:
    yield Job("every policy", policies, {})
    yield from (Job(f"cvxsched {name}", partial(command, name), {}) for name in COMMANDS)
    yield Job("lookahead:100", long_window, {}, may_be_refused=True)
    yield Job("the longest hindsight that is one solve", hindsight, {})
    yield Job("the same, where Clarabel must take over", by_fallback, {})
    if preset in TENFOLD:
        yield Job("lookahead:100 with ten times the devices", long_window, TENFOLD[preset], True)
        yield Job("U* with ten times the devices", stationary, TENFOLD[preset], True)


def measured(job: Job, preset: str) -> tuple[bool, str]:
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    system, started, outcome, ended_well = cs.load(preset, **job.changes), time.monotonic(), "done", True
    try:
        late = job.work(system) or 0.0
    except cs.InputError as error:
        late, outcome, ended_well = time.monotonic() - started, f"refused: {error}", job.may_be_refused
    except (cs.SolveError, MemoryError) as error:
        late, outcome, ended_well = 0.0, f"failed: {error!r}", False
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    words = f"{peak / 1e9:.2f} GB, {time.monotonic() - started:.0f} s, {max(late, 0):.0f} s late, {outcome}"
    return ended_well and peak <= MOST_BYTES and late <= GRACE, words


def main(presets: list[str]) -> int:
    passed = True
    for preset in presets or PRESETS:
        for job in jobs(preset):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                fine, words = pool.submit(measured, job, preset).result()
            print(f"{preset}, {job.title}: {words}{'' if fine else '. MISSED'}", flush=True)
            passed &= fine
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
