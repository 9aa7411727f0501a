"""How many servers to keep awake, when waking one costs as much as running it for several slots.

The problem of Lin, Wierman, Andrew and Thereska, "Dynamic Right-Sizing for Power-Proportional Data Centers".
servers is x, load is lambda in units of one server's capacity, and waking_cost is beta. As in the paper, the
number of servers need not be whole. A server at utilisation z costs 1 for its energy, and delay_cost times
z / (1 - z) for the jobs that it holds. That cost, the constants and the independent loads are our own. The
utility is minus the cost.

Try: cvxsched compare models/right_sizing.py --slots 200
"""

from typing import Any

import cvxpy as cp

import cvxsched as cs

SERVERS, LEAST_LOAD, PEAK_LOAD = 100.0, 10.0, 60.0


def build(waking_cost: float = 6.0, delay_cost: float = 0.1) -> cs.System:
    def jobs(s: Any) -> Any:
        # servers * z / (1 - z) at z = load / servers, in a form that CVXPY knows to be convex
        return s.load + cp.multiply(cp.square(s.load), cp.inv_pos(s.servers - s.load))

    return cs.System(
        "right-sizing",
        inputs={"load": cs.Input(cs.uniform(LEAST_LOAD, PEAK_LOAD))},
        decisions={"servers": cs.Decision(most=SERVERS)},
        constraints={"enough servers": lambda s: s.servers >= s.load},
        costs={
            "energy": lambda s: s.servers,
            "delay": lambda s: delay_cost * jobs(s),
            "waking": lambda s: waking_cost * cp.pos(s.servers - cs.previous(s.servers)),
        },
    )
