"""A harvesting device runs each task itself, offloads it, or drops it, for the least delay.

The problem that LODCO solves, from Mao, Zhang and Letaief, "Dynamic Computation Offloading for Mobile-Edge
Computing with Energy Harvesting Devices". requested is zeta, local and offloads are I_m and I_s, and battery
is B. The utility is minus the execution cost: the delay, or a penalty for a dropped task.

The paper decides a frequency and a power. We decide a time and an energy, in which each mode is convex: the
frequency is CYCLES / cpu_time, and the power radio_energy / radio_time. The battery has a capacity of our own
and stores all that fits, where the paper's algorithm decides what to store, and it has no least output. The
other constants follow public implementations of LODCO.

Try: cvxsched compare models/execution_cost.py --slots 100
"""

from typing import Any

import cvxpy as cp

import cvxsched as cs

DEADLINE = DROP_COST = 2e-3
BITS, CYCLES, KAPPA, MAX_FREQUENCY = 1000.0, 737_500.0, 1e-28, 1.5e9
BANDWIDTH, NOISE, MAX_POWER, MAX_ENERGY = 1e6, 1e-13, 1.0, 2e-3


def build(
    request_rate: float = 0.6, mean_harvest: float = 24e-6, distance: float = 50.0, capacity: float = 2e-3
) -> cs.System:
    def computing(s: Any) -> Any:
        needed = KAPPA * CYCLES**3 * cp.power(s.cpu_time, -2)
        return cs.either(s.local, [s.cpu_time >= CYCLES / MAX_FREQUENCY, s.cpu_energy >= needed], [])

    def offloading(s: Any) -> Any:
        sent = cs.rate(s.radio_time, s.radio_energy, s.gain, BANDWIDTH, NOISE)
        return [sent >= BITS * s.offloads, s.radio_energy <= MAX_POWER * s.radio_time]

    return cs.System(
        "execution-cost",
        inputs={
            "requested": cs.Input(lambda rng, shape: rng.random(shape) < request_rate, binary=True),
            "harvest": cs.Input(cs.uniform(0, 2 * mean_harvest), unit="J"),
            "gain": cs.Input(cs.fading(1e-4 / distance**4)),
        },
        decisions={
            "local": cs.Decision(binary=True),
            "offloads": cs.Decision(binary=True),
            "cpu_time": cs.Decision(unit="s", most=DEADLINE),
            "cpu_energy": cs.Decision(unit="J", most=MAX_ENERGY),
            "radio_time": cs.Decision(unit="s", most=DEADLINE),
            "radio_energy": cs.Decision(unit="J", most=MAX_ENERGY),
        },
        flows={"energy": cs.Flow(lambda s: s.cpu_energy + s.radio_energy, "J")},
        constraints={
            "one mode": lambda s: s.local + s.offloads <= s.requested,
            "computing": computing,
            "offloading": offloading,
            "deadline": lambda s: s.radio_time <= DEADLINE * s.offloads,
        },
        queues={"battery": cs.Queue("harvest", "energy", "battery", "J", capacity=capacity)},
        costs={
            "delay": lambda s: s.cpu_time + s.radio_time,
            "dropping": lambda s: DROP_COST * (s.requested - s.local - s.offloads),
        },
        slot_length=DEADLINE,
        utility_unit="s",
    )
