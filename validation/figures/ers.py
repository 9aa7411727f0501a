"""Figures 2 to 5 of Wu, Lyu and Tian."""

import cvxsched as cs
from validation.reproduction import Study, column

OURS, HDO, EOT, PFN, GAN = POLICIES = ("ers-on", "hdo-on", "eot-on", "pfn", "gan")
V_GRID, SLACKS = (25, 50, 200, 300, 500), (0.005, 0.015, 0.025)
FEEDBACK = {f"m = {m}": {"feedback_interval": m} for m in (4, 8, 12)} | {
    "complete": {"complete_feedback": True}
}


def mean_service(system: cs.System) -> dict[str, float]:
    """In kb/s, as a limit to draw."""
    return {
        "AP's mean service": system.sample(20_000)["service"].mean(axis=0).sum() / system.slot_length / 1e3
    }


def draw(study: Study) -> None:
    system, curves = study.bench.system(), study.curves(POLICIES, "V", study.grid(V_GRID, (100, 400)))
    optimum, service = cs.stationary(system, None if study.full else 10_000).value, mean_service(system)
    study.figure("2-throughput", column(curves, "throughput_bps", 1e3), "V", "offloaded (kb/s)", service)
    study.figure("2-processed", column(curves, "processed_bps", 1e3), "V", "processed (kb/s)", service)
    utility = column(curves, "utility_after_warmup")
    study.figure("2-utility", utility, "V", "utility after the warm-up", {"U*": optimum})
    study.figure("3a-fairness", column(curves, "jain_index"), "V", "Jain's index")
    study.figure("3b-types", column(curves, "type2_share"), "V", "Type II's share of the data", {"even": 0.5})
    study.figure("4a-device-backlog", column(curves, "backlog_mean", 1e3), "V", "mean device backlog (kbit)")
    at_ap = column(curves, "server_backlog_mean", 1e3)
    study.figure("4b-ap-backlog", at_ap, "V", "mean AP backlog (kbit)", log_y=True)

    slacks = study.grid(SLACKS, (0.01, 0.02))
    curves = {
        label: study.bench.curve(OURS, "feedback_slack", slacks, **how) for label, how in FEEDBACK.items()
    }
    lines = column(curves, "throughput_bps", 1e3)
    study.figure("5-feedback", lines, "feedback slack (share of a slot)", "offloaded (kb/s)")
