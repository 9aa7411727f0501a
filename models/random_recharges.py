"""A transmitter whose battery is refilled at random: the less it spends now, the longer it lasts.

The model of Shaviv and Özgür, "Universally Near Optimal Online Power Control for Energy Harvesting Nodes",
with Bernoulli arrivals, each of which fills the battery. Energy is in units of the noise. The constants are
our own.

Try: cvxsched compare models/random_recharges.py --slots 500 --online
"""

import cvxpy as cp
import numpy as np

import cvxsched as cs


def build(capacity: float = 20.0, chance: float = 0.1) -> cs.System:
    return cs.System(
        "random-recharges",
        inputs={"sun": cs.Input(lambda rng, shape: capacity * (rng.random(shape) < chance))},
        decisions={"spent": cs.Decision(most=capacity)},
        queues={"battery": cs.Queue("sun", "spent", "battery", capacity=capacity, inflow_first=True)},
        utility=lambda s: cp.log1p(s.spent) / (2 * np.log(2)),
        utility_unit="bit",
    )
