"""The unit of each metric of a run."""

from collections.abc import Callable, Sequence

from cvxsched.model.system import System
from cvxsched.online.accounts import BACKLOG, DELAY, cost_metrics, data_queues
from cvxsched.studies.comparison import GAP, LOSS
from cvxsched.studies.records import SETTLED

DIFFERENCE = "utility_difference"  # to the first policy, run by run
SLOTS = "slots"  # the unit of a delay where a slot keeps its default length, one second
_OF_UTILITY = ("utility", "utility_after_warmup", DIFFERENCE, SETTLED, GAP, LOSS)


def units_of(systems: Sequence[System]) -> Callable[[int, str], str]:
    """Gives a function of a point and a metric. A user's metric says its unit by the end of its name."""
    timed = any(system.slot_length != 1 or system.delivered for system in systems)

    def unit(point: int, metric: str) -> str:
        system = systems[point]
        name, _, suffix = metric.rpartition("_")
        queues = data_queues(system)
        if metric in (*_OF_UTILITY, *cost_metrics(system).values()):
            return system.utility_unit
        if queues and metric == BACKLOG:
            return system.unit(queues[0])
        if queues and (metric == DELAY or (suffix == "delay" and name in queues)):
            return "s" if timed else SLOTS
        return system.unit(name) if suffix in ("mean", "max") else {"bps": "bit/s", "s": "s"}.get(suffix, "")

    return unit
