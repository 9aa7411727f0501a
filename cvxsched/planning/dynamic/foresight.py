"""A policy's gap to the ceiling, split into what foresight is worth and what is the policy's own."""

from cvxsched.model.system import System
from cvxsched.planning.dynamic.optimum import OnlineOptimum

LEARNT = "dynamic-programming"
SUGGESTION = (
    "Even the best policy is far from the ceiling, which knows the future. With --online (online=True), "
    "compare says how much of that gap no policy can recover."
)
_FAR = 0.05  # of the ceiling
_MUCH = 0.25  # of the learnt policy's gap


def foresight_may_matter(system: System, best: float, ceiling: float) -> bool:
    """Also whether the online optimum could tell."""
    carries_over = (
        system.remembered or system.late_inputs or any(not q.is_virtual for q in system.queues.values())
    )
    return bool(carries_over) and not system.recorded_slots and ceiling - best > _FAR * abs(ceiling)


def online_ceiling(best: OnlineOptimum, learnt: float, ceiling: float) -> float:
    """What the best online policy may expect on a trace on which the learnt one settled at `learnt`.

    The two share the luck of the trace, and differ by at most the interval's width in the long run.
    """
    return min(learnt + best.upper - best.lower, ceiling)


def notes_on_width(best: OnlineOptimum, learnt: float, ceiling: float) -> list[str]:
    """The interval's width counts as each policy's own gap, which misleads where it is wide."""
    if best.upper - best.lower <= _MUCH * (ceiling - learnt):
        return []
    return [
        "The online optimum's interval is wide, so up to that much of each online gap may be foresight too."
    ]


def foresight_note(worth: float) -> str:
    return (
        f"Foresight is worth about {worth:.3g} of each gap. No policy can recover that; the rest is its own."
    )
