"""Figures 2 to 5 of He et al. The long-run bound takes over a minute a network, so only --full draws it."""

import pandas as pd

import cvxsched as cs
from validation.reproduction import Study, column

OURS, LCO, FO = POLICIES = ("relax-adjust", "local-only", "full-offloading")
V_GRID, DEVICES, ACCESS_POINTS = (0.3, 3, 10), (10, 40, 50), (2, 7)
DELAY = "delay_after_warmup_s"


def draw(study: Study) -> None:
    def least_energy(**changes: float) -> float:
        return -cs.stationary(study.bench.system(**changes), 2000).value

    for figure, name, label, grid in (
        ("2-energy", "V", "V", study.grid(V_GRID, (1,))),
        ("4-devices", "devices", "N", study.grid(DEVICES, (20, 30))),
        ("5-access-points", "access_points", "M", study.grid(ACCESS_POINTS, (3, 5))),
    ):
        curves, by_v, limits = study.curves(POLICIES, name, grid), name == "V", {}
        if study.full:
            least = least_energy() if by_v else pd.Series({x: least_energy(**{name: x}) for x in grid})
            limits = {"long-run bound": least}
        energy = column(curves, "energy")
        study.figure(figure, energy, label, "energy after the warm-up (J a slot)", limits, by_v, log_y=True)
        if by_v:
            delay = column(curves, DELAY)
            study.figure("3-delay", delay, "V", "mean delay after the warm-up (s)", log_x=True, log_y=True)
