"""Binary offloading with chosen modes: each wireless-powered device computes locally, or offloads everything.

Problem (P1) of Huang, Bi and Zhang, "Deep Reinforcement Learning for Online Computation Offloading in
Wireless Powered Mobile-Edge Computing Networks" (DROO). charge_time is a, offload_time tau, and offloads x. A
slot lasts one second, and the utility is the weighted number of bits computed in it.

Try: cvxsched compare models/offloading_choice.py --slots 50
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

EFFICIENCY, AP_POWER, NOISE = 0.7, 3.0, 1e-10
BANDWIDTH, OVERHEAD = 2e6, 1.1
CYCLES_PER_BIT, KAPPA = 100.0, 1e-26


def build(devices: int = 10, weights: Sequence[float] = (1.0, 1.5), mean_gain: float = 3e-6) -> cs.System:
    weight = np.resize(np.asarray(weights, dtype=float), devices)

    def processed(s: Any) -> Any:
        sent = cs.rate(s.offload_time, s.harvest, s.gain, BANDWIDTH / OVERHEAD, NOISE)
        return cs.either(s.offloads, sent, cs.cpu_bits(s.harvest, 1.0, CYCLES_PER_BIT, KAPPA))

    return cs.System(
        "offloading-choice",
        inputs={"gain": cs.Input(cs.fading(mean_gain), devices)},
        decisions={
            "offloads": cs.Decision(devices, binary=True),
            "charge_time": cs.Decision(most=1),
            "offload_time": cs.Decision(devices, most=1),
        },
        flows={
            "harvest": cs.Flow(
                lambda s: cp.multiply(EFFICIENCY * AP_POWER * s.gain, s.charge_time[:, None]), "J"
            ),
            "processed": cs.Flow(processed, "bit"),
        },
        constraints={
            "time budget": lambda s: s.charge_time + cp.sum(s.offload_time, axis=1) <= 1,
            # The first limit follows from the time budget. Repeated here, it tightens the relaxation.
            "modes": lambda s: cs.either(
                s.offloads, [s.charge_time[:, None] + s.offload_time <= 1], [s.offload_time <= 0]
            ),
        },
        utility=lambda s: s.processed @ weight,
        utility_unit="bit",
        delivered="processed",
    )
