"""Binary offloading with data queues, long-run energy budgets and chosen modes.

The problem of Bi, Huang, Wang and Zhang, "Lyapunov-guided Deep Reinforcement Learning for Stable Online
Computation Offloading in Mobile-Edge Computing Networks" (LyDROO). offloads is x, offload_time tau, backlog Q
and energy_debt Y. A slot lasts one second, and the utility is the weighted rate in Mbit a slot.

V and the queues' weights are those of the authors' stored run, so that drift plus penalty solves the slot
problem whose modes LyDROO learns. All devices have the same mean gain here, which is our own.

Try: cvxsched compare models/queued_offloading_choice.py --slots 50 --samples 100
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


def build(
    devices: int = 10,
    weights: Sequence[float] = (1.5, 1.0),
    budget: float = 0.08,
    mean_arrival: float = 1.5e6,
    mean_gain: float = 1e-11,
) -> cs.System:
    weight = np.resize(np.asarray(weights, dtype=float), devices)

    def energy(s: Any) -> Any:
        return cs.either(s.offloads, s.radio_energy, cs.cpu_energy(s.computed, 1.0, CYCLES_PER_BIT, KAPPA))

    def radio(s: Any) -> Any:
        return s.sent <= cs.rate(s.offload_time, s.radio_energy, s.gain, BANDWIDTH / OVERHEAD, NOISE)

    return cs.System(
        "queued-offloading-choice",
        V=20.0,
        inputs={
            "gain": cs.Input(cs.fading(mean_gain, k_factor=0.4), devices),
            "arrivals": cs.Input(lambda rng, shape: rng.exponential(mean_arrival, shape), devices, "bit"),
        },
        decisions={
            "offloads": cs.Decision(devices, binary=True),
            "offload_time": cs.Decision(devices, most=1),
            "radio_energy": cs.Decision(devices, "J", most=MAX_POWER),
            "computed": cs.Decision(devices, "bit", most=MAX_FREQUENCY / CYCLES_PER_BIT),
            "sent": cs.Decision(devices, "bit", fill=True),
        },
        flows={"energy": cs.Flow(energy, "J"), "processed": cs.Flow(lambda s: s.computed + s.sent, "bit")},
        constraints={
            "modes": lambda s: cs.either(s.offloads, [s.computed <= 0], [s.offload_time <= 0]),
            "time budget": lambda s: cp.sum(s.offload_time, axis=1) <= 1,
            "peak power": lambda s: s.radio_energy <= MAX_POWER * s.offload_time,
            "radio": radio,
        },
        queues={
            "backlog": cs.Queue("arrivals", "processed", "data", "bit", weight=MBIT**-2),
            # Y counts in mJ and enters the objective as 10 Y e: a weight of 1e4 on joules.
            "energy_debt": cs.Queue("energy", budget, "virtual", "J", weight=1e4),
        },
        utility=lambda s: s.processed @ weight / MBIT,
        delivered="processed",
    )
