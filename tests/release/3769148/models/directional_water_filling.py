"""A harvesting transmitter on a fading channel: energy can be saved for later, but never borrowed.

The throughput problem of Ozel, Tutuncuoglu, Yang, Ulukus and Yener, "Transmission with Energy Harvesting
Nodes in Fading Wireless Channels: Optimal Policies". Its optimum in hindsight is directional water-filling.
harvest is E_i, gain h_i and capacity E_max. The paper's epochs have any length; ours are slots of one second.
The constants are our own.

Try: cvxsched compare models/directional_water_filling.py --slots 200
"""

import cvxsched as cs

BANDWIDTH, NOISE = 1e6, 1e-13


def build(capacity: float = 10e-3, mean_harvest: float = 2e-3, mean_gain: float = 1e-10) -> cs.System:
    return cs.System(
        "directional-water-filling",
        inputs={
            "harvest": cs.Input(cs.uniform(0, 2 * mean_harvest), unit="J"),
            "gain": cs.Input(cs.fading(mean_gain)),
        },
        decisions={"energy": cs.Decision(unit="J")},
        flows={"sent": cs.Flow(lambda s: cs.rate(1.0, s.energy, s.gain, BANDWIDTH, NOISE), "bit")},
        queues={
            "battery": cs.Queue("harvest", "energy", "battery", "J", capacity=capacity, inflow_first=True)
        },
        utility=lambda s: s.sent,
        utility_unit="bit",
        delivered="sent",
    )
