"""Figures 2 to 5 of Wu, Lyu and Tian, and their claims: `python -m validation.ers [--full]`."""

import numpy as np
import pandas as pd

import cvxsched as cs
from validation.reproduction import Study, main

POLICIES = ("ers-on", "hdo-on", "eot-on", "pfn", "gan")
SLOTS = 1000


def reproduce(study: Study) -> None:
    runs = 100 if study.full else 4
    grid = (25, 50, 100, 200, 300, 400, 500) if study.full else (50, 200, 300, 500)
    curves = study.curves({V: cs.load("ers", V=V) for V in grid}, POLICIES, SLOTS, runs, "throughput_bps")
    _against_v(study, curves)
    _baselines(study, curves, runs)
    _feedback(study, runs)


def _service() -> float:
    system = cs.load("ers")
    return system.sample(20_000)["service"].mean(axis=0).sum() / system.slot_length


def _against_v(study: Study, curves: dict[str, pd.DataFrame]) -> None:
    def of(column: str, scale: float = 1.0) -> dict[str, pd.Series]:
        return {policy: table[column] / scale for policy, table in curves.items()}

    system = cs.load("ers")
    optimum = cs.stationary(system, None if study.full else 10_000).value
    service = {"AP's mean service": _service() / 1e3}
    study.figure("2-throughput", of("throughput_bps", 1e3), "V", "offloaded (kb/s)", service)
    study.figure("2-utility", of("utility_after_warmup"), "V", "utility after the warm-up", {"U*": optimum})
    study.figure("3a-fairness", of("jain_index"), "V", "Jain's index")
    study.figure("3b-types", of("type2_share"), "V", "Type II's share of the data", {"even": 0.5})
    study.figure("4a-device-backlog", of("backlog_mean", 1e3), "V", "mean device backlog (kbit)")
    study.figure("4b-ap-backlog", of("server_backlog_mean", 1e3), "V", "mean AP backlog (kbit)", log_y=True)

    ours = curves["ers-on"]
    rate = ours["throughput_bps"] / 1e3
    early, late = (rate[200] - rate[50]) / 150, (rate[500] - rate[200]) / 300
    slopes = f"{early:.2f} kb/s for each unit of V below, {late:.2f} above"
    study.claim(
        "Throughput rises quickly up to V = 200, then slowly",
        "Fig. 2",
        slopes,
        early > 2 * late > 0,
        "no knee",
    )
    fit = min(np.corrcoef(ours.index, ours[queue])[0, 1] for queue in ("backlog_mean", "server_backlog_mean"))
    study.claim("Backlogs grow linearly with V", "Fig. 4", f"correlation {fit:.3f}", fit > 0.98, "not linear")
    jain = ours["jain_index"]
    span = f"{jain.min():.2f} to {jain.max():.2f}"
    study.claim(
        "Jain's index is near 1 at any V",
        "Fig. 3a",
        span,
        jain.min() > 0.95,
        "far devices lose out at small V",
    )


def _baselines(study: Study, curves: dict[str, pd.DataFrame], runs: int) -> None:
    at = pd.DataFrame({policy: table.loc[300] for policy, table in curves.items()})
    gain = at.loc["throughput_bps", "ers-on"] / at.loc["throughput_bps"] - 1
    faster = cs.load("ers", max_service="50 kbit")
    ers, hdo = (study.mean(faster, policy, SLOTS, runs)["throughput_bps"] for policy in ("ers-on", "hdo-on"))
    ours = f"{gain['hdo-on']:+.1%} at V = 300; {ers / hdo - 1:+.1%} with a ten times faster AP"
    served = at.loc["throughput_bps", "hdo-on"] / _service()
    why = f"HDO-ON already carries {served:.0%} of what the AP can serve"
    study.claim("ERS-ON carries significantly more than HDO-ON", "Fig. 2", ours, gain["hdo-on"] > 0.05, why)
    study.claim(
        "ERS-ON carries more than EOT-ON",
        "Fig. 2",
        f"{gain['eot-on']:+.0%}",
        gain["eot-on"] > 0,
        "it does not",
    )
    processed = at.loc["processed_bps", "ers-on"] / at.loc["processed_bps"] - 1
    ours = "; ".join(f"{p}: {gain[p]:+.0%} offloaded, {processed[p]:+.0%} processed" for p in ("pfn", "gan"))
    why = "they offload more than the AP can process; counted as processed data, ERS-ON is ahead"
    study.claim(
        "ERS-ON carries more than PFN and GAN", "Fig. 2", ours, min(gain["pfn"], gain["gan"]) > 0, why
    )
    unstable = 1 - at.loc["stable", "gan"]
    study.claim(
        "GAN's AP queue never settles",
        "Fig. 4b",
        f"growing in {unstable:.0%} of runs",
        unstable > 0.9,
        "it settles",
    )
    shares = at.loc["type2_share"]
    ours = ", ".join(f"{policy} {share:.0%}" for policy, share in shares.items())
    uneven = all(
        abs(shares[policy] - 0.5) > abs(shares["ers-on"] - 0.5) + 0.02 for policy in ("eot-on", "pfn", "gan")
    )
    why = "all are even; as read here, PFN and GAN store no energy, and the 1 mJ battery is assumed"
    study.claim(
        "Only ERS-ON and HDO-ON treat the two types evenly",
        "Fig. 3b",
        f"Type II's share: {ours}",
        uneven,
        why,
    )
    printed = study.mean(cs.load("ers-printed"), "ers-on", SLOTS, runs)["throughput_bps"] / 1e3
    why = "empty 8 kJ batteries make charging worth more than any data"
    study.claim(
        "The network runs with the battery of (22)", "Theorem 4", f"{printed:.1f} kb/s", printed > 100, why
    )


def _feedback(study: Study, runs: int) -> None:
    slacks = (0.005, 0.01, 0.015, 0.02, 0.025) if study.full else (0.005, 0.015, 0.025)
    variants = {f"m = {m}": {"feedback_interval": m} for m in (4, 8, 12)} | {
        "complete": {"complete_feedback": True}
    }
    lines = {}
    for label, changes in variants.items():
        systems = {slack: cs.load("ers", feedback_slack=slack, **changes) for slack in slacks}
        lines[label] = (
            study.curves(systems, ["ers-on"], SLOTS, runs, "throughput_bps")["ers-on"]["throughput_bps"] / 1e3
        )
    study.figure("5-feedback", lines, "feedback slack (share of a slot)", "offloaded (kb/s)")
    table = pd.DataFrame(lines)
    low, high = table.iloc[0], table.iloc[-1]

    def listed(row: pd.Series) -> str:
        return ", ".join(f"{label}: {value:.0f}" for label, value in row.items()) + " kb/s"

    falls = np.corrcoef(table.index, table["m = 4"])[0, 1] < -0.98
    ours = f"{low['m = 4']:.0f} to {high['m = 4']:.0f} kb/s"
    study.claim("Throughput falls linearly with the slack", "Fig. 5", ours, falls, "not linear")
    best = bool((table["m = 4"] >= table[["m = 8", "m = 12"]].max(axis=1)).all())
    intervals = table.drop(columns="complete")
    why = f"the three intervals lie within {(intervals.max(axis=1) / intervals.min(axis=1)).max() - 1:.1%}"
    study.claim("m = 4 beats m = 8 and 12", "Fig. 5", f"at 0.025, {listed(high)}", best, why)
    study.claim(
        "Complete feedback is best at a slack of 0.005",
        "Fig. 5",
        listed(low),
        low.idxmax() == "complete",
        f"it is {1 - low['complete'] / low.max():.1%} below the best",
    )
    ours = f"{high['complete']:.0f} against {high['m = 12']:.0f} kb/s"
    study.claim(
        "Complete feedback falls below m = 12 at 0.025",
        "Fig. 5",
        ours,
        high["complete"] < high["m = 12"],
        "it does not",
    )


if __name__ == "__main__":
    main("ers", reproduce)
