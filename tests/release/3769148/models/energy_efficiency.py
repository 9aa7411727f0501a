"""The most bits a joule on parallel fading channels, when the circuits draw power too.

The problem of Isheden, Chong, Jorswieck and Fettweis, "Framework for Link-Level Energy Efficiency
Optimization with Informed Transmitter". The utility is the mean rate over the mean power, which is not the
mean of each slot's ratio. Its optimum is water-filling, at a level that the efficiency itself sets. The peak
power and the constants are our own. A slot lasts one second.

Try: cvxsched compare models/energy_efficiency.py --slots 200
"""

import cvxpy as cp

import cvxsched as cs

BANDWIDTH, NOISE = 1e6, 1e-13  # of one channel
AMPLIFIER_EFFICIENCY, PEAK_POWER = 0.4, 1.0


def build(channels: int = 4, circuit_power: float = 0.1, mean_gain: float = 1e-11) -> cs.System:
    return cs.System(
        "energy-efficiency",
        inputs={"gain": cs.Input(cs.fading(mean_gain), channels)},
        decisions={"power": cs.Decision(channels, "W", most=PEAK_POWER)},
        flows={
            "sent": cs.Flow(lambda s: cs.rate(1.0, s.power, s.gain, BANDWIDTH, NOISE), "bit"),
            "consumed": cs.Flow(
                lambda s: circuit_power + cp.sum(s.power, axis=1) / AMPLIFIER_EFFICIENCY, "J"
            ),
        },
        utility=lambda s: cs.average(cp.sum(s.sent, axis=1)) / cs.average(s.consumed),
        utility_unit="bit/J",
        delivered="sent",
    )
