"""A study in one table and a headline, for the terminal, a notebook, HTML and LaTeX alike."""

from collections import defaultdict
from typing import Any

import pandas as pd

from cvxsched.online.run import OVERSHOOT
from cvxsched.report.digits import interval, number, plus_minus, with_unit
from cvxsched.report.ranking import Ranking, is_comparison, score_of
from cvxsched.studies.comparison import SETTLED
from cvxsched.studies.stored import Stored

_FLAGS = {"violations": "breaks a constraint", "failed_slots": "has unproven slots"}


def key_unit(results: Stored, key: str) -> str:
    return str(results.manifest["scenario"]["parameters"].get(key, {}).get("unit", ""))


def swept(value: Any) -> str:
    """With enough digits that two points never look the same."""
    return f"{value:.12g}" if isinstance(value, float) else number(value)


def setting(results: Stored, point: int, without: str | None = None) -> str:
    values = results.manifest["points"][point]
    return ", ".join(
        f"{key} = {swept(value)} {key_unit(results, key)}".strip()
        for key, value in values.items()
        if key != without
    )


def backlog_metric(results: Stored) -> str | None:
    """The mean of the first data queue."""
    queues = results.manifest["scenario"]["queues"]
    return next((f"{name}_mean" for name, queue in queues.items() if queue["kind"] == "data"), None)


def headline(results: Stored) -> str:
    facts = results.manifest
    name = " + ".join([facts["scenario"]["system"], *facts["scenario"]["user_constraints"]])
    if facts["kind"] != "study":
        return f"{name}: verification {'passed' if facts['passed'] else 'not passed'}, seed {facts['seed']}"
    runs = f"{facts['runs']:,} runs" if facts["runs"] > 1 else "1 run"
    intervals = f"; means ± {facts['confidence']:.0%} confidence intervals" if facts["runs"] > 1 else ""
    return f"{name}: {runs} of {facts['slots']:,} slots, seed {facts['seed']}{intervals}"


def flags(results: Stored) -> dict[tuple[int, str], list[str]]:
    """What was wrong in any run of each point and policy."""
    found: dict[tuple[int, str], list[str]] = defaultdict(list)
    for row in results.summary.to_dict("records"):
        if row["metric"] == "stable" and row["mean"] < 1:
            runs = f" in {round((1 - row['mean']) * row['runs']):,} of {row['runs']:,} runs"
            found[row["point"], row["policy"]].append("unstable" + runs * (row["runs"] > 1))
        elif row["metric"] in _FLAGS and row["mean"] > 0:
            found[row["point"], row["policy"]].append(_FLAGS[row["metric"]])
        elif row["metric"].endswith("_overshoot") and row["mean"] > OVERSHOOT:
            found[row["point"], row["policy"]].append(f"misses {row['metric'].removesuffix('_overshoot')}")
    for row in results.table("notes").to_dict("records"):
        if row["note"].startswith(f"{row['policy']} did not honour"):
            found[row["point"], row["policy"]].append("cut to fit a constraint")
    return {cell: list(dict.fromkeys(texts)) for cell, texts in found.items()}


def overview(results: Stored) -> pd.DataFrame:
    """One row a point and policy, as text."""
    if results.manifest["kind"] != "study":
        return results.summary.map(
            lambda value: f"{value:.2g}" if isinstance(value, float) else number(value)
        )
    flagged = flags(results)
    if is_comparison(results):
        table = Ranking(results).table()
        texts = ["; ".join(flagged.get((0, policy), [])) for policy in table["policy"]]
        return table.assign(flags=texts) if flagged else table
    raw = "raw " * (score_of(results) == SETTLED)
    shown = {SETTLED: "settled utility", "utility": f"{raw}utility"}
    shown |= {"utility_difference": f"{raw}minus {results.manifest['policies'][0]}"}
    shown["throughput_bps"] = "throughput"
    if backlog := backlog_metric(results):
        shown[backlog] = f"mean {backlog.removesuffix('_mean')}"
    rows: dict[tuple[int, str], dict[str, str]] = {}
    units: dict[str, str] = {}
    for row in results.summary.to_dict("records"):
        if row["metric"] in shown:
            column = units.setdefault(row["metric"], with_unit(shown[row["metric"]], row["unit"]))
            rows.setdefault((row["point"], row["policy"]), {})[column] = interval(row)
    for row in results.table("bounds").query("run == 0").to_dict("records"):
        if results.manifest["runs"] > 1:
            rows[row["point"], row["policy"]][f"run 0: {raw}utility"] = number(row["utility"])
        rows[row["point"], row["policy"]]["run 0: hindsight"] = (
            f"{number(row['lower'])} to {number(row['upper'])}"
        )
    limits = results.table("stationary")
    records = []
    for (point, policy), cells in rows.items():
        values = results.manifest["points"][point].items()
        record = {with_unit(key, key_unit(results, key)): swept(value) for key, value in values}
        record["policy"] = policy
        record |= {
            units[metric]: cells.get(units[metric], "-") for metric in shown if metric in units
        } | cells
        if len(limits):
            record["U* ± standard error"] = plus_minus(
                float(limits["value"][point]), float(limits["stderr"][point])
            )
        if flagged:
            record["flags"] = "; ".join(flagged.get((point, policy), []))
        records.append(record)
    return pd.DataFrame(records)
