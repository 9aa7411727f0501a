"""What results are called. Tables store utility; a system that has only costs is shown by its cost."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from cvxsched.online.accounts import BACKLOG, DELAY
from cvxsched.studies.comparison import GAP
from cvxsched.studies.metric_units import DIFFERENCE
from cvxsched.studies.problem_tables import COMMON, OBJECTIVE, OUTAGE, UNPROVEN
from cvxsched.studies.records import SETTLED
from cvxsched.studies.stored import Stored

AS_COSTS = {
    "utility": "total_cost",
    "utility_after_warmup": "total_cost_after_warmup",
    DIFFERENCE: "total_cost_difference",
    SETTLED: "settled_cost",
}
_NAMES = {
    "utility": "raw utility a slot",
    SETTLED: "settled utility a slot",
    AS_COSTS["utility"]: "raw cost a slot",
    AS_COSTS[SETTLED]: "settled cost a slot",
    BACKLOG: "total backlog",
    DELAY: "mean delay",
    "throughput_bps": "throughput",
    "jain_index": "Jain's index",
}
_OF_PROBLEMS = {
    OBJECTIVE: "mean objective, given no outage",
    COMMON: "mean objective on common draws",
    OUTAGE: "outage probability",
    UNPROVEN: "share of unproven draws",
}


@dataclass(frozen=True)
class Wording:
    """`sign` turns a stored utility into what is shown."""

    sign: float
    word: str
    ceiling: str
    optimum: str
    best: str

    def score(self, metric: str) -> str:
        return f"{'settled' if metric == SETTLED else 'raw'} {self.word}"

    def metric(self, stored: str) -> str:
        """The name under which `shown_summary` has a stored metric."""
        return AS_COSTS.get(stored, stored) if self.sign < 0 else stored

    def ends(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """A stored interval of utility, as it is shown."""
        return (lower, upper) if self.sign > 0 else (0.0 - upper, 0.0 - lower)


def wording_of(results: Stored) -> Wording:
    if results.manifest["scenario"].get("only_costs"):
        return Wording(-1.0, "cost", "floor", "C*", "least")
    return Wording(1.0, "utility", "ceiling", "U*", "most")


def is_problem(results: Stored) -> bool:
    """Whether this is the study of a plain problem, not of a system."""
    return "sense" in results.manifest


def shown_summary(results: Stored) -> pd.DataFrame:
    """The summary, with costs in place of utilities where the system has only costs."""
    summary = results.summary
    if wording_of(results).sign > 0:
        return summary
    # A cost or a metric of the user's may have taken one of the names.
    taken = summary["metric"].isin(AS_COSTS.values())
    summary.loc[taken, "metric"] += " (your own)"
    turned = summary["metric"].isin(AS_COSTS)
    summary.loc[turned, ["mean", "low", "high"]] = (
        0.0 - summary.loc[turned, ["mean", "high", "low"]].to_numpy()
    )
    return summary.replace({"metric": AS_COSTS | {GAP: "gap_to_floor"}})


def metric_words(results: Stored, metric: str) -> str:
    if metric in results.manifest["scenario"].get("costs", ()):
        return metric.replace("_", " ")
    if metric in (names := _OF_PROBLEMS if is_problem(results) else _NAMES):
        return names[metric]
    name, _, figure = metric.rpartition("_")
    before = {"mean": "mean", "max": "largest"}.get(figure)
    return (f"{before} {name}" if name and before else metric).replace("_", " ")
