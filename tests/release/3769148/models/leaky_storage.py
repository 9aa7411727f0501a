"""A site buys energy while it is cheap, and keeps it in a battery that leaks.

The storage model of Qin, Chow, Yang and Rajagopal, "Online Modified Greedy Algorithm for Storage Control
under Uncertainty", with one of the costs that it allows: the price of the energy bought. Energy is lost in
charging, in discharging and by the leak. Here the leak comes last in a slot, so it also takes its share of
what was just stored, and nothing is sold. The constants are our own, for a base station and slots of an hour.
The utility is minus the bill.

Try: cvxsched compare models/leaky_storage.py --slots 200
"""

import cvxpy as cp

import cvxsched as cs

KWH = 3.6e6
EFFICIENCY, MOST_MOVED = 0.95, 2 * KWH


def build(leak: float = 0.02, capacity: float = 6 * KWH) -> cs.System:
    return cs.System(
        "leaky-storage",
        inputs={
            "demand": cs.Input(cs.uniform(1 * KWH, 3 * KWH), unit="J"),
            "tariff": cs.Input(cs.uniform(0.05 / KWH, 0.45 / KWH), unit="1/J"),
        },
        decisions={
            "stored": cs.Decision(unit="J", most=MOST_MOVED),
            "drawn": cs.Decision(unit="J", most=MOST_MOVED),
        },
        flows={"bought": cs.Flow(lambda s: s.demand + s.stored / EFFICIENCY - EFFICIENCY * s.drawn, "J")},
        constraints={"no selling": lambda s: s.bought >= 0},
        queues={"battery": cs.Queue("stored", "drawn", "battery", "J", capacity=capacity, leak=leak)},
        costs={"bill": lambda s: cp.multiply(s.tariff, s.bought)},
        slot_length=3600.0,
    )
