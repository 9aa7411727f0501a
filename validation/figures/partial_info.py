"""Figures 1 to 5 of Lyu et al. U* takes longer than all the runs, so only --full draws it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import cvxsched as cs
from validation.reproduction import Curves, Study, column

OURS, SAFE = "self-nomination-printed", "self-nomination"
RR, PF = BASELINES = ("round-robin", "proportional-fair")
DEVICES, V_GRID = (100, 200, 500, 1000, 5000), (0.1, 5, 30, 40)  # V = 0 leaves no utility to weigh
ARRIVALS, CYCLES = (2e3, 5e3, 10e3), (1e9, 4e9, 6e9)


def most_backlog(V: float) -> float:
    """(23), in kbit."""
    return float(V / np.log(2) + 20)


def draw(study: Study) -> None:
    _against_devices(study)
    _against_v(study)
    _against_time(study)
    for figure, name, grid, label in (
        ("5a", "max_arrival", study.grid(ARRIVALS, (1e3, 3e3, 4e3, 6e3, 8e3)), "A_max (bit a slot)"),
        ("5b", "max_cycles", study.grid(CYCLES, (0.5e9, 2e9, 3e9, 5e9)), "F_max (cycles a slot)"),
    ):
        curves = study.curves((OURS, *BASELINES), name, grid)
        _throughput(study, figure, curves, label, {x: {name: x} for x in grid})


def _throughput(study: Study, figure: str, curves: Curves, label: str, optima: Mapping[Any, Any]) -> None:
    """U* is a utility, so each throughput figure gets a companion with U* at the points in `optima`."""
    lines = column(curves, "processed_bps", 1e3)
    study.figure(f"{figure}-throughput", lines, label, "processed (kb/s)", log_x=label == "N")
    if study.full:
        best = pd.Series({x: cs.stationary(study.bench.system(**at), 1000).value for x, at in optima.items()})
        lines, limit = column(curves, "processed_utility"), best.iloc[0] if len(best) == 1 else best
        study.figure(f"{figure}-utility", lines, label, "utility of the processed data", {"U*": limit})


def _against_devices(study: Study) -> None:
    grid = study.grid(DEVICES, (300, 2000))
    curves = study.curves((SAFE, OURS, *BASELINES), "devices", grid)
    _throughput(study, "1a", curves, "N", {n: {"devices": n} for n in grid if n <= 1000})
    reports, scheduled = column(curves, "reports_a_slot"), curves[SAFE]["scheduled_a_slot"]
    lines = {"reports, safe": reports[SAFE], "reports, as printed": reports[OURS], "scheduled": scheduled}
    study.figure("1b-reports", lines, "N", "devices a slot", log_x=True)


def _against_v(study: Study) -> None:
    curves = study.curves((OURS, *BASELINES), "V", study.grid(V_GRID, (1, 2, 10, 20)))
    _throughput(study, "2a", curves, "V", {40: {}})
    study.figure("2b-fairness", column(curves, "jain_index"), "V", "Jain's index")
    data, energy = curves[OURS]["backlog_max"] / 1e3, curves[OURS]["battery_max"] * 1e3
    most_energy = pd.Series(
        {V: 1e3 * np.max(study.bench.system(V=V).queues["battery"].capacity) for V in data.index}
    )
    most_data = data.index.to_series().map(most_backlog)
    study.figure("3a-backlog", {OURS: data}, "V", "largest backlog (kbit)", {"(23)": most_data})
    study.figure("3b-battery", {OURS: energy}, "V", "largest battery level (mJ)", {"(24)": most_energy})


def _against_time(study: Study) -> None:
    paths = {}
    for label, V, policy in [*((f"V = {V}", V, OURS) for V in (10, 40)), *((b, 40, b) for b in BASELINES)]:
        backlog = cs.simulate(study.bench.system(V=V), policy).values["backlog"]
        paths[label] = pd.Series(backlog.mean(axis=1) / 1e3)[1:]
    study.figure("4-backlog", paths, "slot", "mean backlog (kbit)", log_y=True)
