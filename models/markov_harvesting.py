"""A harvesting transmitter whose sunshine and channel each follow a Markov chain.

The model of Ho and Zhang, "Optimal Energy Allocation for Wireless Communications with Energy Harvesting
Constraints", with causal side information. A slot's harvest can be spent from the next slot on. The paper has
a finite number of slots; ours is the long run. The chains and constants are our own. Energy has no unit, and
snr is the signal-to-noise ratio that one unit of it gives.

Try: cvxsched compare models/markov_harvesting.py --slots 500 --online
"""

import cvxpy as cp

import cvxsched as cs


def build(capacity: float = 10.0, weather_change: float = 0.05, channel_change: float = 0.2) -> cs.System:
    def two_states(values: list[float], change: float) -> cs.Input:
        return cs.Input(cs.markov(values, [[1 - change, change], [change, 1 - change]]))

    return cs.System(
        "markov-harvesting",
        inputs={"sun": two_states([0, 2], weather_change), "snr": two_states([0.5, 8], channel_change)},
        decisions={"spent": cs.Decision(most=capacity)},
        queues={"battery": cs.Queue("sun", "spent", "battery", capacity=capacity)},
        utility=lambda s: cp.log1p(cp.multiply(s.snr, s.spent)),
        utility_unit="nat",
    )
