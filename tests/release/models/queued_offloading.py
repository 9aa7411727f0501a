"""Binary offloading with data queues and a long-run energy budget for each device.

The problem of Bi, Huang, Wang and Zhang, "Lyapunov-guided Deep Reinforcement Learning for Stable Online
Computation Offloading in Mobile-Edge Computing Networks", with the modes as an input. The utility is the
weighted rate in Mbit a slot.

Try: cvxsched run models/queued_offloading.py --slots 200
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

MBIT = 1e6
BANDWIDTH, OVERHEAD, MAX_POWER = 2e6, 1.1, 0.1
NOISE = BANDWIDTH * 10**-17.4 * 1e-3
CYCLES_PER_BIT, KAPPA, MAX_FREQUENCY = 100.0, 1e-26, 300e6
# The paper's energy queue Y counts in mJ and enters the objective as 10 Y e: a weight of 1e4 on joules.
ENERGY_WEIGHT = 1e4


def build(
    devices: int = 10,
    weights: Sequence[float] = (1.5, 1.0),
    budget: float = 0.08,
    mean_arrival: float = 1.5e6,
    mean_gain: float = 1e-11,
) -> cs.System:
    weight = np.resize(np.asarray(weights, dtype=float), devices)
    most_computed = MAX_FREQUENCY / CYCLES_PER_BIT

    def energy(s: Any) -> Any:
        return s.radio_energy + cs.cpu_energy(s.computed, 1.0, CYCLES_PER_BIT, KAPPA)

    return cs.System(
        "queued-offloading",
        V=20.0,
        inputs={
            "gain": cs.Input(cs.fading(mean_gain, k_factor=0.4), devices),
            "arrivals": cs.Input(lambda rng, shape: rng.exponential(mean_arrival, shape), devices, "bit"),
            "offloads": cs.Input(lambda rng, shape: rng.integers(0, 2, shape), devices, binary=True),
        },
        decisions={
            "offload_time": cs.Decision(devices, most=1),
            "radio_energy": cs.Decision(devices, "J"),
            "computed": cs.Decision(devices, "bit"),
            "sent": cs.Decision(devices, "bit", fill=True),
        },
        flows={"energy": cs.Flow(energy, "J"), "processed": cs.Flow(lambda s: s.computed + s.sent, "bit")},
        constraints={
            "mode": lambda s: [s.offload_time <= s.offloads, s.computed <= most_computed * (1 - s.offloads)],
            "time budget": lambda s: cp.sum(s.offload_time, axis=1) <= 1,
            "peak power": lambda s: s.radio_energy <= MAX_POWER * s.offload_time,
            "radio": lambda s: (
                s.sent <= cs.rate(s.offload_time, s.radio_energy, s.gain, BANDWIDTH / OVERHEAD, NOISE)
            ),
        },
        queues={
            "backlog": cs.Queue("arrivals", "processed", "data", "bit", weight=MBIT**-2),
            "energy_debt": cs.Queue("energy", budget, "virtual", "J", weight=ENERGY_WEIGHT),
        },
        utility=lambda s: s.processed @ weight / MBIT,
        delivered="processed",
    )
