"""A harvesting transmitter that learns only afterwards whether a slot got through.

The link is an erasure channel: a bad slot loses all that was sent in it, and its energy too. The model and
its constants are our own. Energy is in units of the noise.

Try: cvxsched compare models/lossy_link.py --slots 500 --online
"""

import cvxpy as cp

import cvxsched as cs


def build(capacity: float = 4.0, success: float = 0.7) -> cs.System:
    return cs.System(
        "lossy-link",
        inputs={
            "sun": cs.Input(lambda rng, shape: 2.0 * (rng.random(shape) < 0.4)),
            "works": cs.Input(lambda rng, shape: rng.random(shape) < success, revealed="after"),
        },
        # The outcome cuts what is received, so that is a `fill` decision: it settles after the outcome.
        decisions={"spent": cs.Decision(most=capacity), "received": cs.Decision(unit="nat", fill=True)},
        constraints={"link": lambda s: s.received <= cp.multiply(s.works, cp.log1p(s.spent))},
        queues={"battery": cs.Queue("sun", "spent", "battery", capacity=capacity)},
        utility=lambda s: s.received,
        utility_unit="nat",
    )
