"""The cell of Section II, and the slot problems of Sections III and IV.

link_rate c, arrivals A, harvest E_H, subchannels K, cycles F; aim gamma, stored e_H, admitted a,
offload_time tau, sent d; backlog Q, deficit G, battery E, server_backlog C.
"""

from functools import partial

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Decision, Flow, Input, SlotProblem
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.sampling import uniform
from cvxsched.model.system import System
from cvxsched.systems.partial_info.closed_form import Rules, all_or_nothing
from cvxsched.systems.partial_info.guarantees import guarantees
from cvxsched.systems.partial_info.parameters import Preset
from cvxsched.systems.partial_info.policies import SPLIT, metrics, policies


def build(p: Preset) -> System:
    n, T, weight = p.devices, p.slot_length, p.data_unit**-2
    power, cycles_per_bit = p.powers, p.each("cycles_per_bit")
    max_arrival, max_harvest = p.each("max_arrival"), p.each("max_harvest")

    def subchannels(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.integers(0, p.max_subchannels + 1, shape)

    return System(
        "partial-info",
        description="Thousands of energy-harvesting devices, few of which feed back (Lyu et al.)",
        V=p.V,
        devices=n,
        slot_length=T,
        delivered="sent",
        inputs={
            "link_rate": Input(
                uniform(p.least_rate, p.most_rate), n, "bit/s", "link capacity, c", most=p.most_rate
            ),
            "arrivals": Input(uniform(0, max_arrival), n, "bit", "data on offer, A", most=max_arrival),
            "harvest": Input(uniform(0, max_harvest), n, "J", "energy on offer, E_H", most=max_harvest),
            "subchannels": Input(subchannels, (), "", "free subchannels, K", most=p.max_subchannels),
            "cycles": Input(uniform(0, p.max_cycles), (), "", "free server cycles, F", most=p.max_cycles),
        },
        decisions={
            "stored": Decision(n, "J", "energy taken in", most=max_harvest),
            "admitted": Decision(n, "bit", "data taken in", most=max_arrival),
            "aim": Decision(
                n, "bit", "stands for the mean admitted", most=max_arrival, average_of="admitted"
            ),
            "offload_time": Decision(n, "s", "time on a subchannel", most=T),  # (1)
            "served": Decision((), "", "cycles that the server works off", most=p.max_cycles, fill=True),
        },
        flows={
            "sent": Flow(lambda s: cp.multiply(s.link_rate, s.offload_time), "bit", "data offloaded, (4)"),
            "energy": Flow(lambda s: cp.multiply(power, s.offload_time), "J", "spent on sending, (5)"),
            "work": Flow(lambda s: s.sent @ cycles_per_bit, "", "cycles that the offloaded data needs"),
        },
        constraints={
            "time budget": lambda s: cp.sum(s.offload_time, axis=1) <= T * s.subchannels,  # (2)
            "harvest limit": lambda s: s.stored <= s.harvest,  # C2
            "arrival limit": lambda s: s.admitted <= s.arrivals,  # C3
            "service limit": lambda s: s.served <= s.cycles,
        },
        queues={
            "backlog": Queue("admitted", "sent", "data", "bit", "at each device, (3)", weight),
            "battery": Queue(
                "stored",
                "energy",
                "battery",
                "J",
                "of each device, (6)",
                weight * p.battery_weight,
                p.battery_capacity,
                p.battery_target,
            ),
            "server_backlog": Queue("work", "served", "data", "", "in cycles, (7)", weight * p.server_weight),
            "deficit": Queue("aim", "admitted", "virtual", "bit", "of admitted data, (11)", weight),
        },
        utility=lambda s: cp.log1p(s.aim / p.data_unit) / np.log(2),
        problems=_problems(p),
        split=SPLIT,
        policies=policies(p),
        resources={"radio": ["time budget"], "energy": ["harvest limit"], "server": ["service limit"]},
        guarantees=guarantees(p),
        metrics=metrics(p),
        stress=[
            p.for_devices(range(min(n, 12))) | changes
            for changes in ({"max_subchannels": 3}, {"battery_weight": 1e6}, {"V": 0.5, "slot_length": 0.1})
        ],
    )


def _problems(p: Preset) -> dict[str, SlotProblem]:
    rules = Rules(p)

    def last_reports(case: Values, rng: np.random.Generator) -> Values:
        stale = rng.random(case["backlog"].shape) < rng.random((len(case["backlog"]), 1))
        return {
            f"reported_{name}": case[name] * np.where(stale, rng.random(stale.shape), 1.0)
            for name in ("backlog", "battery")
        }

    return {
        "auxiliary": SlotProblem(["aim"], rules.auxiliary, "(28)", branch=rules.auxiliary_branches),
        "intake": SlotProblem(
            ["stored"], rules.intake, "(31), energy", branch=partial(all_or_nothing, "stored", "harvest")
        ),
        "admission": SlotProblem(
            ["admitted"],
            rules.admission,
            "(33), data",
            branch=partial(all_or_nothing, "admitted", "arrivals"),
        ),
        "knapsack": SlotProblem(
            ["offload_time"],
            rules.knapsack,
            "(36), the offloading schedule",
            printed={"(39) at any profit": rules.knapsack_at_a_loss},
            branch=rules.knapsack_branches,
        ),
        # The model is the knapsack over all devices, so agreement is Corollary 1.
        "nomination": SlotProblem(
            ["offload_time"],
            rules.nomination,
            "(36) from the reports of devices above a threshold",
            given={"reported_backlog": p.devices, "reported_battery": p.devices},
            draw=last_reports,
            printed={"threshold (41)": partial(rules.nomination, safe=False)},
            branch=rules.nomination_branches,
        ),
    }
