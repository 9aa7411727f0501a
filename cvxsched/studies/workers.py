"""Doing tasks: in this process, on joblib's local processes, or on a Dask cluster."""

import contextvars
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from cvxsched.declaration.trace import whole_number
from cvxsched.errors import InputError, SolveError
from cvxsched.studies.identity import versions
from cvxsched.studies.tasks import Part, Task
from cvxsched.studies.work import perform

Job = tuple[Task, bytes, Any, Part]  # the arguments of `perform`
Done = Iterator[tuple[Task, Part]]
MOST_WORKERS = 1024
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 600


def worker_count(workers: int | None, scheduler: str | None) -> int:
    from joblib import cpu_count

    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both: a cluster has its own workers.")
    return int(cpu_count()) if workers is None else whole_number("workers", workers, 1, MOST_WORKERS)


@contextmanager
def performing(workers: int, scheduler: str | None) -> Iterator[Callable[[Iterator[Job]], Done]]:
    """Gives a function from jobs to their results, as they finish. Leaving the block stops all work."""
    if scheduler is not None:
        with _cluster(scheduler) as do:
            yield do
    elif workers == 1:
        yield lambda jobs: ((job[0], perform(*job)) for job in jobs)
    else:
        from joblib.externals.loky import ProcessPoolExecutor

        context = multiprocessing.get_context("fork") if _can_fork() else None
        pool = ProcessPoolExecutor(workers, context=context, initializer=_follow, initargs=(os.getpid(),))
        try:
            yield lambda jobs: _as_done(pool, jobs, lambda: 2 * workers)
        except BrokenExecutor:
            raise SolveError("A worker was killed, perhaps for want of memory. Try fewer workers.") from None
        finally:
            pool.shutdown(kill_workers=True)


def _can_fork() -> bool:
    """A fork saves each worker two seconds of imports, but is safe only while no other thread runs."""
    if sys.platform != "linux" or threading.active_count() > 1 or not os.path.isdir("/proc/self/task"):
        return False
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()  # OpenBLAS parks its threads at a fork, so those that remain are someone else's
    if not child:
        os._exit(0)
    os.waitpid(child, 0)
    try:
        names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    except OSError:  # a thread has just ended
        return False
    return sum(not name.startswith("jemalloc") for name in names) == 1  # Arrow's allocator survives a fork


def _follow(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _quietly(*job: Any) -> Part:
    return contextvars.Context().run(perform, *job)  # a fresh context draws no progress bars


def _as_done(pool: Any, jobs: Iterator[Job], window: Callable[[], int]) -> Done:
    """Only `window()` jobs are under way at once, so memory does not grow with their number."""
    pending: dict[Any, Task] = {}

    def refill() -> None:
        for job in islice(jobs, max(window() - len(pending), 0)):
            pending[pool.submit(_quietly, *job)] = job[0]

    def results() -> Done:
        while pending:
            done, _ = wait(pending, return_when=FIRST_COMPLETED)
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield pending.pop(future), future.result()
            refill()

    refill()  # workers start now, before a progress bar starts its thread
    return results()


@contextmanager
def _cluster(address: str) -> Iterator[Callable[[Iterator[Job]], Done]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "cvxsched[cluster]".') from None
    from concurrent.futures import CancelledError

    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler is {address!r}; give an address, such as tcp://127.0.0.1:8786.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        _check_workers(client, address)
        pool = client.get_executor(pure=False)
        try:
            yield lambda jobs: _as_done(pool, jobs, lambda: 2 * max(sum(client.nthreads().values()), 1))
        except (KilledWorker, CancelledError) as error:
            raise SolveError(f"The cluster lost a task: {error}") from None


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        theirs = client.run(versions)
    except TimeoutError:
        raise InputError(
            f"The scheduler at {address} has no workers. Start some with `dask worker`."
        ) from None
    except ImportError as error:
        raise InputError(f"Install cvxsched on every worker of {address}: {error}.") from None
    for worker, found in theirs.items():
        for name, version in versions().items():
            if found.get(name) != version:
                raise InputError(
                    f"The worker {worker} has {name} {found.get(name)}, and this machine has {version}. "
                    "Install the same versions, or results would depend on the worker."
                )
    if max(client.nthreads().values(), default=1) > 1:
        raise InputError("CVXPY is not safe across threads. Start the Dask workers with --nthreads 1.")
