"""The slot problems of Section III: the paper's relaxed pieces, and the mixed-integer whole."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from cvxsched.arrays import Values
from cvxsched.declaration.parts import SlotProblem
from cvxsched.systems.multi_ap.branches import Branches
from cvxsched.systems.multi_ap.parameters import Preset
from cvxsched.systems.multi_ap.printed import Printed

_CHARGING, _LINKS = ("charge_time", "charge_energy"), ("offload_time", "offload_energy", "offloaded")
_ALL = ("charger", "association", *_CHARGING, "local", *_LINKS)
_CAUSALITY = ("battery causality", "backlog causality")  # (4) and (5)


def problems(p: Preset, carried: Callable[[Any, Any], Any]) -> dict[str, SlotProblem]:
    """`carried(slot, time)` is the model's limit on the bits of each link."""
    T, links, peak = p.slot_length, (p.devices, p.access_points), p.each("max_power")[:, None]
    solver, branches, max_local = Printed(p), Branches(p), p.max_local
    return {
        "power-transfer": SlotProblem(
            ("charger", *_CHARGING),
            solver.power_transfer,
            "(15)",
            ["time budget"],
            branch=branches.of_charging,
        ),
        "local-computing": SlotProblem(
            ["local"], solver.local_computing, "(16)", _CAUSALITY, branch=branches.of_local
        ),
        "transmit-power": SlotProblem(
            ("offload_energy", "offloaded"),
            solver.transmit_power,
            "(23): each device has its chosen AP for the whole slot",
            (*_CAUSALITY, "peak power", "rate"),
            given={"chosen_ap": links},
            constraints={
                "power on the chosen link": lambda s: s.offload_energy <= cp.multiply(T * peak, s.chosen_ap),
                "rate over the slot": lambda s: s.offloaded <= carried(s, np.full((1, *links), T)),
            },
            draw=lambda case, rng: {"chosen_ap": _choices(case, rng)["chosen_ap"]},
            printed={
                "no V before phi eta": solver.power_without_v,
                "no clip at zero": solver.power_without_clip,
                "full power at a loss": solver.full_power_at_a_loss,
            },
            branch=branches.of_power,
            most_devices=8,
        ),
        "offloading": SlotProblem(
            ("association", *_LINKS),
            solver.offloading,
            "(17)",
            (*_CAUSALITY, "time budget"),
            constraints={"listening time": lambda s: cp.sum(s.offload_time, axis=1) <= T},  # (18)
            heuristics={"alternating minimisation": solver.alternating},
            branch=branches.of_offloading,
            most_devices=8,
        ),
        "unlimited": SlotProblem(
            _ALL,
            solver.unlimited,
            "the slot, with no limit from the queues",
            _CAUSALITY,
            branch=branches.of_unlimited,
            most_devices=8,
        ),
        "fixed": SlotProblem(
            (*_CHARGING, "local", *_LINKS),
            solver.fixed,
            "the whole slot for a given charging AP and association",
            ("chosen charger", "chosen AP"),
            given={"chosen_charger": (1, p.access_points), "chosen_ap": links, "computes": p.devices},
            constraints={
                "given choices": lambda s: [
                    s.charge_time <= T * s.chosen_charger,
                    s.offload_time <= T * s.chosen_ap,
                    s.local <= cp.multiply(max_local, s.computes),
                ]
            },
            draw=_choices,
            printed={"adjustment (19)": solver.unweighted_adjustment},
            branch=branches.of_limited,
            most_devices=8,
        ),
        "joint": SlotProblem(
            _ALL,
            solver.enumerated,
            "the whole mixed-integer slot, by enumeration",
            heuristics={
                "relax-adjust": partial(solver.relax_then_adjust, exact_offloading=False),
                "relax-adjust-assignment": partial(solver.relax_then_adjust, exact_offloading=True),
            },
            branch=branches.of_limited,
            most_devices=3 if p.access_points <= 10 else 2 if p.access_points <= 32 else 1,
        ),
    }


def _choices(case: Values, rng: np.random.Generator) -> Values:
    """Any AP or none, and for half of the devices their strongest."""
    cases, devices, aps = case["gain"].shape
    choice = rng.integers(-1, aps, (cases, devices))
    choice = np.where(rng.random(choice.shape) < 0.5, case["gain"].argmax(axis=2), choice)
    return {
        "chosen_charger": rng.integers(-1, aps, (cases, 1, 1)) == np.arange(aps),
        "chosen_ap": choice[..., None] == np.arange(aps),
        "computes": rng.random(choice.shape) < 0.9,
    }
