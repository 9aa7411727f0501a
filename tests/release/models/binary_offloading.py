"""Binary offloading in a wireless-powered network: each device computes locally, or offloads everything.

The problem of Huang, Bi and Zhang, "Deep Reinforcement Learning for Online Computation Offloading in Wireless
Powered Mobile-Edge Computing Networks". The modes are an input here, so each slot is convex; the utility is
the weighted computation rate in bits a second.

Try: cvxsched run models/binary_offloading.py --slots 100
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

import cvxsched as cs

EFFICIENCY, AP_POWER, NOISE = 0.7, 3.0, 1e-10
BANDWIDTH, OVERHEAD = 2e6, 1.1
CYCLES_PER_BIT, KAPPA = 100.0, 1e-26


def build(devices: int = 10, weights: Sequence[float] = (1.0, 1.5), mean_gain: float = 3e-6) -> cs.System:
    weight = np.resize(np.asarray(weights, dtype=float), devices)
    return cs.System(
        "binary-offloading",
        V=1.0,
        inputs={
            "gain": cs.Input(cs.fading(mean_gain), devices),
            "offloads": cs.Input(lambda rng, shape: rng.integers(0, 2, shape), devices, binary=True),
        },
        decisions={
            "charge_time": cs.Decision(most=1),
            "offload_time": cs.Decision(devices, most=1),
            "computed": cs.Decision(devices, "bit", fill=True),
            "sent": cs.Decision(devices, "bit", fill=True),
        },
        flows={
            "harvest": cs.Flow(
                lambda s: cp.multiply(EFFICIENCY * AP_POWER * s.gain, s.charge_time[:, None]), "J"
            ),
            "radio_energy": cs.Flow(lambda s: cp.multiply(s.offloads, s.harvest), "J"),
            "cpu_energy": cs.Flow(lambda s: cp.multiply(1 - s.offloads, s.harvest), "J"),
            "processed": cs.Flow(lambda s: s.computed + s.sent, "bit"),
        },
        constraints={
            "time budget": lambda s: s.charge_time + cp.sum(s.offload_time, axis=1) <= 1,
            "cpu": lambda s: s.computed <= cs.cpu_bits(s.cpu_energy, 1.0, CYCLES_PER_BIT, KAPPA),
            "radio": lambda s: (
                s.sent <= cs.rate(s.offload_time, s.radio_energy, s.gain, BANDWIDTH / OVERHEAD, NOISE)
            ),
        },
        utility=lambda s: s.processed @ weight,
        utility_unit="bit",
        delivered="processed",
    )
