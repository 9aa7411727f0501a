"""Figures 2 to 4 of Wu, Tian, Fan and Ren."""

import math

import pandas as pd

import cvxsched as cs
from validation.figures.ers import mean_service
from validation.reproduction import Study, column

PCF, PPF, LIMIT, PF, HDO = "PCF", "PPF", "PPF at p = inf", "PF", "HDO"
CURVES = {PCF: ("pcf", 2.0), PPF: ("ppf", 2.0), LIMIT: ("ppf", math.inf), PF: ("pf", 2.0), HDO: ("hdo", 2.0)}
V_GRID = (100, 200, 400, 600)


def draw(study: Study) -> None:
    system, grid = study.bench.system(), study.grid(V_GRID, (300, 500))
    curves = {
        label: study.bench.curve(policy, "V", grid, drop_price=price)
        for label, (policy, price) in CURVES.items()
    }
    optimum, service = cs.stationary(system, 100_000 if study.full else 2000).value, mean_service(system)
    bounds = {V: {g.name: g.limit for g in study.bench.system(V=V).guarantees} for V in grid}

    def bound(name: str, scale: float = 1.0) -> dict[str, pd.Series]:
        return {"Theorem 2, p = 2": pd.Series({V: bounds[V][f"Theorem 2: {name}"] / scale for V in grid})}

    study.figure("2a-throughput", column(curves, "throughput_bps", 1e3), "V", "offloaded (kb/s)", service)
    study.figure("2a-processed", column(curves, "processed_bps", 1e3), "V", "processed (kb/s)", service)
    study.figure("2b-fairness", column(curves, "jain_index"), "V", "Jain's index")
    utility = column(curves, "utility_after_warmup")
    utility[f"{LIMIT} (charged 1)"] = utility.pop(LIMIT)
    study.figure("2-utility", utility, "V", "utility after the warm-up", {"U*": optimum})
    study.figure("2-dropped", column(curves, "dropped_share"), "V", "share of collected data dropped")
    limits = {"2 s": 2.0, **bound("data age")}
    study.figure("3-age", column(curves, "age_max_s"), "V", "largest age (s)", limits, log_y=True)
    for name, queue, place in (("4a-device", "backlog", "device"), ("4b-ap", "server_backlog", "AP")):
        lines, label = column(curves, f"{queue}_max", 1e3), f"largest {place} backlog (kbit)"
        study.figure(f"{name}-backlog", lines, "V", label, bound(f"{place} backlog", 1e3), log_y=True)
