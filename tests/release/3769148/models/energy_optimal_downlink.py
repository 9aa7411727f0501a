"""A base station serves one queue a slot, or none, and keeps all queues stable with the least power.

The two-queue downlink of Neely, "Energy Optimal Control for Time Varying Wireless Networks". backlog is U,
and speed is the packets a slot that a good, medium or bad channel carries at 1 W. The constants are chosen in
the manner of the paper's example, and have not been checked against it. The utility is minus the power.

Try: cvxsched compare models/energy_optimal_downlink.py --slots 200
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

import cvxsched as cs

POWER = 1.0
# The joint states of the two channels, all equally likely.
SPEEDS = np.array([[3, 2]] * 3 + [[3, 1]] * 2 + [[2, 1]] * 2 + [[2, 2], [2, 3]], dtype=float)


def build(arrival_rates: Sequence[float] = (8 / 9, 5 / 9)) -> cs.System:
    return cs.System(
        "energy-optimal-downlink",
        inputs={
            "arrivals": cs.Input(lambda rng, shape: rng.poisson(arrival_rates, shape), 2),
            "speed": cs.Input(lambda rng, shape: rng.choice(SPEEDS, shape[0]), 2),
        },
        decisions={"serves": cs.Decision(2, binary=True), "sent": cs.Decision(2)},
        constraints={
            "one queue a slot": lambda s: cp.sum(s.serves, axis=1) <= 1,
            "channel": lambda s: s.sent <= cp.multiply(s.speed, s.serves),
        },
        queues={"backlog": cs.Queue("arrivals", "sent")},
        costs={"power": lambda s: POWER * s.serves},
        utility_unit="W",
    )
