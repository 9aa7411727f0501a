"""Harvest, then transmit: an access point charges all devices, and each then spends its energy in its turn.

The sum-throughput and common-throughput problems of Ju and Zhang, "Throughput Maximization in Wireless
Powered Communication Networks". charge_time is tau_0, send_time tau_i, downlink h and uplink g. No energy is
kept between slots, so "max-min" is the least rate of each slot. The constants are our own, and the two links
fade independently. A slot lasts one second.

Try: cvxsched compare models/harvest_then_transmit.py --slots 100
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

import cvxsched as cs

EFFICIENCY, AP_POWER = 0.5, 0.1
BANDWIDTH, NOISE = 1e6, 1e-12  # the noise includes the gap to capacity


def build(objective: str = "sum", distances: Sequence[float] = (5.0, 7.5, 10.0)) -> cs.System:
    if objective not in ("sum", "max-min"):
        raise cs.InputError(f"The objective is 'sum' or 'max-min', not {objective!r}.")
    devices, mean_gain = len(distances), 1e-3 / np.square(distances)
    combine = cp.sum if objective == "sum" else cp.min

    def harvest(s: Any) -> Any:
        return cp.multiply(EFFICIENCY * AP_POWER * s.downlink, s.charge_time[:, None])

    return cs.System(
        "harvest-then-transmit",
        inputs={
            "downlink": cs.Input(cs.fading(mean_gain), devices),
            "uplink": cs.Input(cs.fading(mean_gain), devices),
        },
        decisions={"charge_time": cs.Decision(most=1), "send_time": cs.Decision(devices, most=1)},
        flows={
            "harvest": cs.Flow(harvest, "J"),
            "sent": cs.Flow(lambda s: cs.rate(s.send_time, s.harvest, s.uplink, BANDWIDTH, NOISE), "bit"),
        },
        constraints={"time budget": lambda s: s.charge_time + cp.sum(s.send_time, axis=1) <= 1},
        utility=lambda s: combine(s.sent, axis=1),
        utility_unit="bit",
        delivered="sent",
    )
