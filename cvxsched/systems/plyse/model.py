"""The system of Section II, and the slot problems of Section III, in bits in place of frequencies.

sensed r, computed l^loc, power p^u, offloaded l^off, served l^edg, backlog Q^U, server_backlog Q^S,
battery B, power_deficit Z. The paper scales the last two; here they are joules, and the scales are weights.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Array, Values
from cvxsched.declaration.parts import Decision, Flow, Input, Sampler, SlotProblem
from cvxsched.declaration.queues import Queue
from cvxsched.declaration.sampling import fading, uniform
from cvxsched.expressions.field import cpu_energy, rate
from cvxsched.model.system import System
from cvxsched.systems.plyse.branches import Branches
from cvxsched.systems.plyse.closed_form import Solvers
from cvxsched.systems.plyse.guarantees import guarantees
from cvxsched.systems.plyse.parameters import Preset
from cvxsched.systems.plyse.policies import metrics, policies
from cvxsched.systems.plyse.proposition import proposition_1


def build(p: Preset) -> System:
    T, cycles = p.slot_length, p.cycles_per_bit

    def channel(distance: float, exponent: float, description: str) -> Input:
        return Input(fading(p.mean_gain(distance, exponent)), description=description)

    def link_rate(s: Any) -> Any:
        noise = p.noise + p.primary_power * cp.multiply(s.primary_active, s.primary_gain)
        return rate(T, T * s.power, s.gain, p.bandwidth, noise)

    def interference(s: Any) -> Any:
        """At the primary receiver, over its noise power."""
        return cp.multiply(cp.multiply(s.primary_active, s.leak_gain) / p.noise, s.power)

    return System(
        "plyse",
        description="An energy-harvesting sensor that offloads over a licensed band (Li, Bi, Quan and Wang)",
        V=p.V,
        slot_length=T,
        delivered="processed",
        utility_unit="bit",
        inputs={
            "gain": channel(p.distance, p.path_loss_exponent, "device to server, h"),
            "primary_gain": channel(p.primary_distance, p.primary_exponent, "primary sender to server, g"),
            "leak_gain": channel(p.leak_distance, p.leak_exponent, "device to primary receiver"),
            "primary_active": Input(
                on_off(p.primary_activity, p.primary_correlation), description="1 or 0, a", binary=True
            ),
            "harvest": Input(uniform(0, p.max_harvest), (), "J", "energy that arrives, e^h"),
        },
        decisions={
            "sensed": Decision((), "bit", "data collected", most=p.max_sensed),
            "computed": Decision((), "bit", "data processed on the device", most=p.max_computed),
            "power": Decision((), "W", "transmit power", most=p.max_power),
            "offloaded": Decision((), "bit", "data sent to the server", fill=True),
            "served": Decision((), "bit", "data processed at the server", most=p.max_served),
        },
        flows={
            "execution_energy": Flow(
                lambda s: T * s.power + cpu_energy(s.computed, T, cycles, p.device_kappa),
                "J",
                "of sending and local computing, (3) and (5)",
            ),
            "device_energy": Flow(
                lambda s: p.sensing_energy * s.sensed + s.execution_energy, "J", "with sensing, (7)"
            ),
            "server_energy": Flow(lambda s: cpu_energy(s.served, T, cycles, p.server_kappa), "J", "(6)"),
            "processed": Flow(lambda s: s.computed + s.served, "bit", "on the device and at the server"),
        },
        constraints={
            "interference cap": lambda s: interference(s) <= p.interference_limit - 1,  # (1)
            "rate": lambda s: s.offloaded <= link_rate(s),  # (2)
            # The ranges imply these two. They give a conic solver the scale of each energy.
            "device energy scale": lambda s: s.execution_energy <= 1.01 * p.max_device_energy,
            "server energy scale": lambda s: s.server_energy <= 1.01 * p.max_server_energy,
        },
        queues={
            "backlog": Queue("sensed", ["computed", "offloaded"], "data", "bit", "at the device, (9)"),
            "server_backlog": Queue("offloaded", "served", "data", "bit", "at the server, (9)"),
            "battery": Queue(
                "harvest",
                "device_energy",
                "battery",
                "J",
                "(12)",
                weight=p.battery_scale**2,
                capacity=p.capacity,
                initial=p.initial_charge * p.capacity,
            ),
            "power_deficit": Queue(
                "server_energy",
                p.server_budget,
                "virtual",
                "J",
                "the server's budget, (15)",
                p.budget_scale**2,
            ),
        },
        utility=lambda s: s.sensed,
        problems=_problems(p),
        split=("edge", "device"),
        policies=policies(p),
        resources={"radio": ["rate"], "energy": ["battery"], "server": ["power_deficit"]},
        guarantees=guarantees(p),
        metrics=metrics(p),
        stress=[
            {"battery_sizing": "given", "battery_capacity": 0.2},
            # Fast enough to empty most backlogs, which (29b) and (29c) need.
            {"battery_sizing": "given", "battery_capacity": 2.0, "bandwidth": 1e9, "cycles_per_bit": 1.0},
            {"server_frequency": 1e8, "server_kappa": 1e-27, "slot_length": 0.1, "interference_limit": 1e5},
        ],
    )


def on_off(activity: float, correlation: float) -> Sampler:
    """A steady two-state Markov chain: a slot repeats the last one with probability `correlation`."""

    def sample(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        state, repeats = rng.random((*shape, 2)).T
        last_drawn = np.maximum.accumulate(np.where(repeats < correlation, 0, np.arange(len(state))))
        return 1.0 * (state < activity)[last_drawn]

    return sample


def _problems(p: Preset) -> dict[str, SlotProblem]:
    solvers, branches, execution = Solvers(p), Branches(p), ("computed", "power", "offloaded")
    causality = ["battery causality"]  # the paper leaves it to the size of the battery

    def spare_energy(case: Values, rng: np.random.Generator) -> Values:
        scarce = p.max_device_energy * 10 ** rng.uniform(-5, 0.5, len(case["battery"]))
        return {"spare_energy": np.minimum(case["battery"], scarce)}

    return {
        "edge": SlotProblem(["served"], solvers.edge, "edge frequency", branch=branches.edge),
        "sensing": SlotProblem(
            ["sensed"], solvers.sensing, "sensing, (24)", causality, branch=branches.sensing
        ),
        "execution": SlotProblem(
            execution,
            solvers.execution,
            "task execution, (26)",
            causality,
            variants={"Proposition 1": proposition_1(p)},
            branch=branches.execution,
        ),
        "local-only": SlotProblem(
            execution,
            solvers.local_only,
            "(26) with no offloading",
            causality,
            constraints={"no offloading": lambda s: [s.power <= 0, s.offloaded <= 0]},
            branch=branches.local,
        ),
        "edge-only": SlotProblem(
            execution,
            solvers.edge_only,
            "(26) with no local computing",
            causality,
            constraints={"no local computing": lambda s: s.computed <= 0},
            branch=branches.radio,
        ),
        "most-bits": SlotProblem(
            execution,
            solvers.most_bits,
            "the most bits that the energy left after sensing allows, (37)",
            causality,
            given={"spare_energy": ()},
            constraints={"spare energy": lambda s: s.execution_energy <= s.spare_energy},
            objective=lambda s: s.computed + s.offloaded,
            draw=spare_energy,
            branch=branches.most_bits,
        ),
        "device": SlotProblem(
            ("sensed", *execution),
            solvers.device,
            "sensing, computing and sending within the battery",
            branch=branches.device,
        ),
    }
