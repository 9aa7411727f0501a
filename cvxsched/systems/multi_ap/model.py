"""The network of Section II, in bits, seconds and joules, in which it is convex but for the binary choices.

gain h^U; charger a^T, charge_time tau^T, charge_energy E^T; association a, offload_time a tau,
offload_energy a P tau, offloaded a D^O; local D^L = f T / phi; backlog Q, battery B.
Links have the shape (devices, APs), and what belongs to an AP has (1, APs).
"""

from typing import Any

import cvxpy as cp

from cvxsched.declaration.parts import Decision, Flow, Formula, Input
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.sampling import fading, uniform
from cvxsched.expressions.field import cpu_energy, rate
from cvxsched.model.system import System
from cvxsched.systems.multi_ap.guarantees import guarantees
from cvxsched.systems.multi_ap.parameters import Preset
from cvxsched.systems.multi_ap.policies import metrics, policies
from cvxsched.systems.multi_ap.problems import problems


def build(p: Preset) -> System:
    n, T = p.devices, p.slot_length
    aps, links = (1, p.access_points), (n, p.access_points)
    ap_power, peak = p.each_ap("ap_power"), p.each("max_power")[:, None]
    cycles, kappa, harvest_share = p.each("cycles_per_bit"), p.each("kappa"), p.harvest_share[:, None]
    max_arrival, capacity = p.each("max_arrival"), p.capacity
    bandwidth, noise = p.bandwidth / p.each("overhead")[:, None], p.each_ap("noise")

    def carried(s: Any, time: Any) -> Any:
        return rate(time, s.offload_energy, s.gain, bandwidth, noise)

    return System(
        "multi-ap",
        description="Least energy with several APs that charge and compute (He et al.)",
        V=p.V,
        devices=n,
        slot_length=T,
        delivered="processed",
        utility_unit="J",
        inputs={
            "gain": Input(fading(p.mean_gain), links, "", "uplink power gain, h^U"),
            "arrivals": Input(
                uniform(p.each("min_arrival"), max_arrival), n, "bit", "new data, A", most=max_arrival
            ),
        },
        decisions={
            "charger": Decision(aps, "", "1 for the AP that may charge", most=1.0, binary=True),
            "association": Decision(links, "", "1 for a device's AP", most=1.0, binary=True),
            "charge_time": Decision(aps, "s", "time of power transfer", most=T),
            "charge_energy": Decision(aps, "J", "energy radiated", most=T * ap_power, fill=True),
            "local": Decision(n, "bit", "data computed on the device", most=p.max_local),  # (12)
            "offload_time": Decision(links, "s", "time on each link", most=T),
            "offload_energy": Decision(links, "J", "energy spent on each link", most=T * peak),
            "offloaded": Decision(links, "bit", "data sent on each link", fill=True),
        },
        flows={
            "harvested": Flow(
                lambda s: _over_aps(cp.multiply(cp.multiply(harvest_share, s.gain), s.charge_energy)),
                "J",
                "E^H, (3)",
            ),
            "local_energy": Flow(lambda s: cpu_energy(s.local, T, cycles, kappa), "J", "E^L, (7)"),
            "radio_energy": Flow(lambda s: _over_aps(s.offload_energy), "J", "E^O"),
            "sent": Flow(lambda s: _over_aps(s.offloaded), "bit", "D^O"),
            "processed": Flow(lambda s: s.local + s.sent, "bit", "D^L + D^O"),
        },
        constraints={
            "one charger": lambda s: _over_aps(s.charger) <= 1,  # (1)
            "one AP": lambda s: _over_aps(s.association) <= 1,  # (8)
            "chosen charger": lambda s: s.charge_time <= T * s.charger,
            "chosen AP": lambda s: s.offload_time <= T * s.association,
            "time budget": _time_budget(p),  # (9)
            "charging power": lambda s: s.charge_energy <= cp.multiply(ap_power, s.charge_time),  # (10)
            "peak power": lambda s: s.offload_energy <= cp.multiply(peak, s.offload_time),  # (11)
            "rate": lambda s: s.offloaded <= carried(s, s.offload_time),
        },
        queues={
            "backlog": Queue("arrivals", ("local", "sent"), "data", "bit", "with (5)", p.backlog_weight),
            "battery": Queue(
                "harvested",
                ("local_energy", "radio_energy"),
                "battery",
                "J",
                "with (4)",
                p.battery_weight,
                capacity,
                initial=capacity * p.each("initial_charge"),
            ),
        },
        costs={
            "charging": lambda s: s.charge_energy,  # (2)
            "edge computing": lambda s: cp.multiply(p.edge_energy * cycles, s.sent),
        },
        problems=problems(p, carried),
        split=("unlimited",),
        policies=policies(p),
        resources={"radio": ["time budget", "one AP"], "energy": ["battery"], "server": []},
        guarantees=guarantees(p),
        metrics=metrics(p),
        stress=[
            {"simultaneous": not p.simultaneous},
            {"max_power": 2e-5, "max_frequency": 5e7, "edge_energy": 1e-10},
            {"battery_capacity": 2e-6, "battery_weight": 1e11, "edge_energy": 1e-10, "backlog_weight": 1e-8},
        ],
    )


def _over_aps(quantity: Any) -> Any:
    return cp.sum(quantity, axis=2)


def _time_budget(p: Preset) -> Formula:
    def budget(s: Any) -> Any:
        listening = cp.sum(s.offload_time, axis=1, keepdims=True)
        if p.simultaneous:
            return s.charge_time + listening <= p.slot_length
        charging = cp.sum(s.charge_time, axis=2, keepdims=True)
        # Binary choices imply the second limit. It keeps time sharing from sending during the charge.
        sending = cp.sum(s.offload_time, axis=2, keepdims=True)
        return [charging + listening <= p.slot_length, charging + sending <= p.slot_length]

    return budget
