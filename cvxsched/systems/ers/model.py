"""The network of Section II, and the slot problems of Sections III and IV.

charge_time mu_0, offload_time mu_i, harvested e^H, energy e, sent c, admitted a, backlog Q,
server_backlog S, battery E.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.parts import Decision, Input, SlotProblem
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.sampling import fading, uniform
from cvxsched.expressions.field import rate
from cvxsched.model.system import System
from cvxsched.systems.admission import admission, admission_branches
from cvxsched.systems.ers.closed_form import Allocator
from cvxsched.systems.ers.guarantees import guarantees
from cvxsched.systems.ers.parameters import Preset
from cvxsched.systems.ers.policies import metrics, policies


def build(p: Preset) -> System:
    n, T = p.device_count, p.slot_length
    type2 = p.has_battery.astype(float)
    charging_power = p.each("efficiency") * p.ap_power
    mean_gain = p.path_gain * p.distances**-p.path_loss_exponent
    most_arrival, most_service = p.each("max_arrival"), p.each("max_service")
    return System(
        "ers",
        description="Wireless-powered devices with and without batteries (Wu, Lyu and Tian)",
        V=p.V,
        devices=n,
        slot_length=T,
        delivered="sent",
        inputs={
            "gain": Input(fading(mean_gain), n, "", "channel power gain, h"),
            "arrivals": Input(uniform(0, most_arrival), n, "bit", "data on offer, A", most=most_arrival),
            "service": Input(uniform(0, most_service), n, "bit", "data that the AP can process, r"),
        },
        decisions={
            "charge_time": Decision((), "", "share of the slot for power transfer", most=1.0),
            "offload_time": Decision(n, "", "each device's share of the slot", most=1.0),
            "harvested": Decision(n, "J", "energy harvested", fill=True),
            "energy": Decision(n, "J", "energy spent on sending", fill=True),
            "sent": Decision(n, "bit", "data offloaded", most=p.each("max_sent"), fill=True),
            "admitted": Decision(n, "bit", "data collected"),
            "served": Decision(n, "bit", "data processed at the AP", fill=True),
        },
        constraints={
            "time budget": lambda s: s.charge_time + cp.sum(s.offload_time, axis=1) <= 1,  # (1)
            "harvest": lambda s: (
                s.harvested <= cp.multiply(cp.multiply(T * charging_power, s.gain), s.charge_time[:, None])
            ),
            "type-I energy": lambda s: _of(1 - type2, s.energy) <= s.harvested,  # (4)
            "peak power": lambda s: (
                _of(type2, s.energy) <= cp.multiply(T * p.each("max_power"), s.offload_time)
            ),  # (7)
            "rate": lambda s: (
                s.sent <= rate(T * s.offload_time, s.energy, s.gain, p.bandwidth, p.noise)
            ),  # (3)
            "arrival limit": lambda s: s.admitted <= s.arrivals,  # (8)
            "service limit": lambda s: s.served <= s.service,
        },
        queues={
            "backlog": Queue("admitted", "sent", "data", "bit", "at each device, (9)", p.data_unit**-2),
            "server_backlog": Queue("sent", "served", "data", "bit", "at the AP, (10)", p.data_unit**-2),
            "battery": Queue(
                lambda s: _of(type2, s.harvested),
                lambda s: _of(type2, s.energy),
                "battery",
                "J",
                "of each Type-II device, (5)",
                weight=p.battery_weight / p.data_unit**2,
                capacity=p.capacity,
                inflow_first=True,
            ),
        },
        utility=lambda s: cp.log1p(s.admitted / p.data_unit),
        problems=_problems(p),
        split=("P1", "P3-limited"),
        policies=policies(p),
        resources={"radio": ["time budget"], "energy": ["harvest"], "server": ["service limit"]},
        guarantees=guarantees(p),
        metrics=metrics(p),
        stress=[
            {"feedback_slack": 0.999 / n},
            {"max_sent": 5e3, "max_power": 1e-4, "battery_weight": 1e13},
            {"battery_sizing": "given", "battery_capacity": 2e-6, "max_sent": 20e3},
        ],
    )


def _of(kind: np.ndarray, quantity: Any) -> Any:
    return cp.multiply(kind, quantity)


def _problems(p: Preset) -> dict[str, SlotProblem]:
    n, slack, solver = p.device_count, p.each("feedback_slack"), Allocator(p)
    radio = ("charge_time", "offload_time", "harvested", "energy", "sent")
    # The paper lets a device send dummy data when its backlog runs out. It obtains energy causality from the
    # battery of (22). A smaller battery, such as the preset's, needs the constraint, so it is kept here.
    dummy_data = ("backlog causality",)

    def feedback_states(case: Values, rng: np.random.Generator) -> Values:
        due = rng.random(case["gain"].shape) < rng.random((len(case["gain"]), 1)) ** 3
        eligible = case["backlog"] > case["server_backlog"]
        return {"scheduled": 1.0 * (eligible & ~due), "due": 1.0 * due}

    return {
        "P1": SlotProblem(["admitted"], admission(p.data_unit), "data collection", branch=admission_branches),
        "P3": SlotProblem(
            radio,
            solver.real_time,
            "joint energy and time",
            dummy_data,
            printed={"without energy causality": solver.without_causality},
            branch=solver.branches,
        ),
        "P4": SlotProblem(
            radio,
            solver.with_feedback,
            "P3 on reported backlogs, with time for reports",
            dummy_data,
            given={"scheduled": n, "due": n},
            constraints={
                "feedback slack": lambda s: s.offload_time >= cp.multiply(slack, s.scheduled + s.due),  # C5
                "silence": lambda s: [  # (23)
                    s.offload_time <= s.scheduled + cp.multiply(slack, s.due),
                    s.sent <= cp.multiply(p.each("max_sent"), s.scheduled),
                ],
            },
            draw=feedback_states,
            printed={"charging term of scheduled devices only": solver.charging_scheduled_only},
            branch=solver.branches,
        ),
        "equal-time": SlotProblem(
            radio,
            solver.equal_time,
            "P4 with one share for all devices",
            dummy_data,
            constraints={
                "equal shares": lambda s: [s.offload_time[:, 1:] == s.offload_time[:, :-1]] if n > 1 else [],
                "feedback slack": lambda s: s.offload_time >= min(slack.max(), 1 / n),
            },
        ),
        "P3-limited": SlotProblem(radio, solver.limited, "P3 with no dummy data", branch=solver.branches),
    }
