"""A rectifier that gives at most `limit` watts.  Try: cvxsched bound models/saturating_harvester.py"""

from typing import Any

import cvxpy as cp

import cvxsched as cs


def build(limit: float = 20e-6, ap_power: float = 2.0, efficiency: float = 0.8) -> cs.System:
    network = cs.load("ers", ap_power=ap_power, efficiency=efficiency)

    def saturation(slot: Any) -> Any:
        power = cs.saturating_harvest(ap_power * slot.gain, limit, efficiency)
        seconds = network.slot_length * slot.charge_time[:, None]
        return slot.harvested <= cp.multiply(power, seconds)

    return network.with_constraint("saturation", saturation)
