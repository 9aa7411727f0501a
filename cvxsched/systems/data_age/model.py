"""The network of Section III, and the slot problems of Section IV.

charge_time mu_0, offload_time mu_i, sent c, dropped d, admitted a, backlog Q, server_backlog S. age_queue is
Z / p, which stays finite as the drop price p grows.
"""

import math
from typing import Any

import cvxpy as cp

from cvxsched.declaration.parts import Decision, Input, SlotProblem
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.sampling import fading, uniform
from cvxsched.expressions.field import rate
from cvxsched.model.system import System
from cvxsched.systems.admission import admission, admission_branches
from cvxsched.systems.data_age.closed_form import Solvers
from cvxsched.systems.data_age.guarantees import guarantees
from cvxsched.systems.data_age.lambert import lambert_form
from cvxsched.systems.data_age.metrics import metrics
from cvxsched.systems.data_age.parameters import Preset
from cvxsched.systems.data_age.policies import policies


def build(p: Preset) -> System:
    n, T, weight = p.devices, p.slot_length, p.data_unit**-2
    mean_gain = p.path_gain * p.distances**-p.path_loss_exponent
    most_arrival, most_service = p.each("max_arrival"), p.each("max_service")
    charging_power, epsilon = p.each("efficiency") * p.ap_power, p.each("age_arrival")

    def link_rate(s: Any) -> Any:
        harvested = cp.multiply(cp.multiply(T * charging_power, s.gain), s.charge_time[:, None])  # (2)
        return rate(T * s.offload_time, harvested, s.gain, p.bandwidth, p.noise)

    return System(
        "data-age",
        description="Wireless-powered devices that drop stale data (Wu, Tian, Fan and Ren)",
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
            "sent": Decision(n, "bit", "data offloaded", fill=True),
            "dropped": Decision(n, "bit", "data discarded", most=most_arrival),  # (5)
            "admitted": Decision(n, "bit", "data collected"),
            "served": Decision(n, "bit", "data processed at the AP", fill=True),
        },
        constraints={
            "time budget": lambda s: s.charge_time + cp.sum(s.offload_time, axis=1) <= 1,  # (1)
            "rate": lambda s: s.sent <= link_rate(s),  # (3)
            "link capacity": lambda s: s.sent <= p.each("max_sent"),
            "arrival limit": lambda s: s.admitted <= s.arrivals,  # (4)
            "service limit": lambda s: s.served <= s.service,
        },
        queues={
            "backlog": Queue(
                "admitted",
                ["sent", "dropped"],
                "data",
                "bit",
                "at each device, (6)",
                weight,
                max_age=None if p.max_age is None else p.whole_slots(p.max_age),
            ),
            "server_backlog": Queue("sent", "served", "data", "bit", "at the AP, (7)", weight),
            "age_queue": Queue(
                lambda s: epsilon,
                lambda s: p.drop_price**-2 * s.sent + s.dropped,
                "virtual",
                "bit",
                "Z / p, (10)",
                weight,
                internal=True,
            ),
        },
        utility=lambda s: cp.log1p(s.admitted / p.data_unit),
        costs={"drop cost": lambda s: p.charged_drop_price / p.data_unit * s.dropped},  # (8)
        problems=_problems(p),
        split=("collection", "transfer"),
        policies=policies(p),
        resources={"radio": ["time budget"], "server": ["service limit"]},
        guarantees=guarantees(p),
        metrics=metrics(p),
        stress=[
            {"drop_price": 1.0, "max_arrival": 5e3, "age_arrival": 1e3, "V": 20.0},
            {"drop_price": math.inf, "max_sent": 5e3},
            {"drop_price": 1.5, "max_arrival": 2e3, "age_arrival": 2e3, "max_sent": 8e3, "V": 5.0},
            {"path_gain": 1e-6},
            {"path_gain": 1e-13},  # where Lemma 2 as printed meets the branch point of W
        ],
    )


def _problems(p: Preset) -> dict[str, SlotProblem]:
    solvers, radio = Solvers(p), ("charge_time", "offload_time", "sent")

    def printed_discard(s: Any) -> Any:
        """Minus (13b), over V. At an infinite drop price it is divided by that too."""
        per_price = s.backlog_price / p.drop_price + s.age_queue_price - 1 / p.data_unit
        return cp.multiply(p.charged_drop_price * per_price, s.dropped)

    def printed_offloading(s: Any) -> Any:
        """Minus (13c), over V."""
        return cp.multiply(s.backlog_price + s.age_queue_price - s.server_backlog_price, s.sent)

    # The paper offers to send and to drop more than is queued, and takes c_max for granted.
    return {
        "collection": SlotProblem(
            ["admitted"], admission(p.data_unit), "data collection", branch=admission_branches
        ),
        "discard": SlotProblem(
            ["dropped"],
            solvers.discard,
            "data discard, (15)",
            ["backlog causality"],
            objective=printed_discard,
            branch=solvers.discard_branches,
        ),
        "time": SlotProblem(
            radio,
            solvers.time,
            "time allocation, (16) and (19)",
            ["backlog causality", "link capacity"],
            objective=printed_offloading,
            variants={"Lambert W, with a series at the branch point": lambert_form(p, series=True)},
            printed={"Lambert W of Lemma 2": lambert_form(p, series=False)},
            branch=solvers.time_branches,
        ),
        "transfer": SlotProblem(
            (*radio, "dropped"),
            solvers.transfer,
            "offloading and discard together, with derived weights and every limit",
            branch=solvers.transfer_branches,
        ),
    }
