"""Figures 2 to 5 of Li, Bi, Quan and Wang."""

from collections.abc import Sequence

import pandas as pd

import cvxsched as cs
from validation.reproduction import Study, column

OURS, LCO, ECO, OBLIVIOUS = POLICIES = ("plyse", "lco", "eco", "qs-oblivious")
V_GRID, BUDGETS = (16e7, 256e7, 512e7), (0.1, 0.2, 0.4, 1.6, 6.4)
CAPS, ACTIVITIES = (5, 125, 3125), (0.2, 0.6, 0.8)
PANELS = {  # of Fig. 5: the parameter, its values, and those that --full adds
    "5a": ("path_loss_exponent", (2.3, 2.7, 3.3), (2.5, 2.9, 3.1)),
    "5b": ("server_budget", BUDGETS, (0.8, 3.2)),
    "5c": ("max_harvest", (0.0375, 0.6, 1.2), (0.15, 2.4)),
    "5d": ("max_sensed", (2.5e6, 10e6, 40e6), (5e6, 20e6)),
}


def draw(study: Study) -> None:
    _against_time(study)
    _against_v(study)
    for figure, name, grid in (
        ("4a", "interference_limit", study.grid(CAPS, (25, 625))),
        ("4b", "primary_activity", study.grid(ACTIVITIES, (0.4,))),
    ):
        curve = study.bench.curve(OURS, name, grid)
        lines = {part: curve[part] for part in ("sensed", "computed", "idle", "active")}
        best = _optima(study, name, grid)
        study.figure(figure, lines, name.replace("_", " "), "Mbit a slot", best, log_x=figure == "4a")
    for figure, (name, coarse, finer) in PANELS.items():
        grid = study.grid(coarse, finer)
        lines, best = column(study.curves(POLICIES, name, grid), "processed"), _optima(study, name, grid)
        study.figure(figure, lines, name.replace("_", " "), "processed (Mbit a slot)", best, figure == "5c")


def _optima(study: Study, name: str, grid: Sequence[float]) -> dict[str, pd.Series]:
    samples = 100_000 if study.full else 2000
    return {
        "U*": pd.Series(
            {x: cs.stationary(study.bench.system(**{name: x}), samples).value / 1e6 for x in grid}
        )
    }


def _against_time(study: Study) -> None:
    for budget in (1.6, 0.2):
        system = study.bench.system(server_budget=budget, initial_charge=0)
        trace = system.sample(60_000 if study.full else 12_000)
        frames = {policy: cs.simulate(system, policy, trace).frame for policy in POLICIES}
        shown = {"backlog": "bit", "server_backlog": "bit", "server_energy": "J", "battery": "J"}
        for name, unit in shown.items():
            lines = {policy: frame[name].rolling(400).mean()[399::100] for policy, frame in frames.items()}
            limits = {"budget": budget} if name == "server_energy" else None
            study.figure(f"2-{name}-{budget}J", lines, "slot", f"{name.replace('_', ' ')} ({unit})", limits)


def _against_v(study: Study) -> None:
    grid = study.grid(V_GRID, (4e7, 64e7))
    curve, best = study.bench.curve(OURS, "V", grid), _optima(study, "V", [256e7])["U*"].item()
    sizes = {
        sizing: pd.Series(
            {V: study.bench.system(V=V, battery_sizing=sizing).queues["battery"].capacity for V in grid}
        )
        for sizing in ("corrected", "printed")
    }
    queues = {"device": curve["backlog"], "server": curve["server_backlog"]}
    study.figure("3-rate", {OURS: curve["sensed"]}, "V", "sensed (Mbit a slot)", {"U*": best})
    study.figure("3-backlog", queues, "V", "mean backlog (Mbit)")
    study.figure("3-battery", sizes, "V", "battery capacity (J)")
