"""What keeps a solver within the memory, the time limit and the reach of Ctrl-C."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cvxsched.settings import SETTINGS


def usable_memory() -> float:
    """The bytes that one problem may take: a share of the machine's, or of what this process is allowed."""
    limits: list[float] = []
    if sys.platform == "win32":
        limits.append(SETTINGS.assumed_memory)
    else:
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(OSError, ValueError):  # a container's limit, which may also read "max"
            limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return SETTINGS.memory_share * min(limit for limit in limits if limit > 0)


def may_start(step_seconds: float, memory: float, seconds: float) -> bool:
    """A solver stops only between its steps, so one step must fit into the time that is left."""
    if step_seconds > min(max(seconds, 0.1), SETTINGS.longest_step):
        return False
    return memory <= usable_memory()


@contextmanager
def interruptible() -> Iterator[Callable[[], bool]]:
    """Python acts on Ctrl-C only between its own steps. A solver asks after each of its, and then stops."""
    pressed: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or not callable(signal.getsignal(signal.SIGINT)):
        yield lambda: False
        return
    usual = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield lambda: bool(pressed)
    finally:
        signal.signal(signal.SIGINT, usual)
    if pressed:
        pass_on_interrupt()


def pass_on_interrupt() -> None:
    """For a solver that caught Ctrl-C itself, and returned as if nothing had happened."""
    signal.raise_signal(signal.SIGINT)
