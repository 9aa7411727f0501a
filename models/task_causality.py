"""The least energy that a charger must send, so that a device finishes its tasks by a deadline.

The model of Wang, Xu and Cui, "Optimal Energy Allocation and Task Offloading Policy for Wireless Powered
Mobile Edge Computing Systems". Neither energy nor a task can be used before it has come, but both can in
the slot of their arrival. The paper's charger has several antennas; `downlink` is the gain of its best beam.
The battery has no capacity. The constants and the ranges are ours. The paper's offline problem, with its
deadline, is `cs.hindsight(system, trace, end={"backlog": 0})`.

Try: cvxsched compare models/task_causality.py --slots 200
"""

from typing import Any

import cvxpy as cp

import cvxsched as cs

SLOT, BANDWIDTH, NOISE = 0.1, 1e6, 1e-9
EFFICIENCY, CAPACITANCE, CYCLES_PER_BIT = 0.3, 1e-28, 1e3


def build(mean_tasks: float = 1e5, mean_gain: float = 1e-3) -> cs.System:
    def spent(s: Any) -> Any:
        computing = CAPACITANCE * SLOT * cp.power(CYCLES_PER_BIT * s.local / SLOT, 3)
        return computing + cs.transmit_energy(s.offloaded, SLOT, s.uplink, BANDWIDTH, NOISE)

    return cs.System(
        "task-causality",
        inputs={
            "tasks": cs.Input(cs.uniform(0, 2 * mean_tasks), unit="bit"),
            "downlink": cs.Input(cs.uniform(0.5 * mean_gain, 1.5 * mean_gain)),
            "uplink": cs.Input(cs.uniform(0.5e-7, 1.5e-7)),
        },
        decisions={
            "beamed": cs.Decision(unit="J", most=100),
            "local": cs.Decision(unit="bit", most=10 * mean_tasks),
            "offloaded": cs.Decision(unit="bit", most=10 * mean_tasks),
        },
        flows={
            "harvest": cs.Flow(lambda s: EFFICIENCY * cp.multiply(s.downlink, s.beamed), "J"),
            "spent": cs.Flow(spent, "J"),
        },
        queues={
            "backlog": cs.Queue("tasks", ["local", "offloaded"], "data", "bit", inflow_first=True),
            "battery": cs.Queue("harvest", "spent", "battery", "J", inflow_first=True),
        },
        costs={"energy": lambda s: s.beamed},
        utility_unit="J",
    )
