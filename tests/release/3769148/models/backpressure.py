"""Routing without routes: packets cross a network of unreliable links from a source to a sink.

The multi-hop network of Tassiulas and Ephremides, "Stability Properties of Constrained Queueing Systems and
Scheduling Policies for Maximum Throughput in Multihop Radio Networks", with one destination and links that do
not interfere. The source admits packets as in Neely, Modiano and Li, "Fairness and Optimal Stochastic Control
for Heterogeneous Networks", and the utility is the number admitted. The network is our own.

V is given, so that all queues weigh 1. Drift plus penalty is then backpressure: a link carries packets when
the backlog at its tail exceeds that at its head, and the source admits while its backlog is below V. A node
never sends more than it holds.

Try: cvxsched compare models/backpressure.py --slots 200
"""

import numpy as np

import cvxsched as cs

NODES = 4  # node 0 is the source; the sink is node 4, which has no queue
LINKS = {(0, 1): 3, (0, 2): 2, (1, 2): 1, (2, 1): 1, (1, 3): 1, (2, 3): 2, (1, 4): 1, (3, 4): 4}
MOST_ADMITTED = 5


def build(availability: float = 0.8, V: float = 30.0) -> cs.System:
    tails, heads = np.array(list(LINKS)).T
    leaves, enters = (np.equal.outer(ends, np.arange(NODES)).astype(float) for ends in (tails, heads))
    source = np.eye(1, NODES)
    packets = np.array(list(LINKS.values()))

    return cs.System(
        "backpressure",
        V=V,
        devices=NODES,
        inputs={
            "capacity": cs.Input(lambda rng, shape: packets * (rng.random(shape) < availability), len(LINKS))
        },
        decisions={"admitted": cs.Decision(most=MOST_ADMITTED), "carried": cs.Decision(len(LINKS))},
        flows={
            "received": lambda s: s.carried @ enters + s.admitted[:, None] @ source,
            "forwarded": lambda s: s.carried @ leaves,
        },
        constraints={"links": lambda s: s.carried <= s.capacity},
        queues={"backlog": cs.Queue("received", "forwarded")},
        utility=lambda s: s.admitted,
    )
