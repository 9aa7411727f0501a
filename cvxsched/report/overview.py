"""A study in one table and a headline, for the terminal, a notebook, HTML and LaTeX alike."""

import re
from collections import defaultdict
from typing import Any

import pandas as pd

from cvxsched.online.run import OVERSHOOT
from cvxsched.report.digits import interval, number, plus_minus, power_of, prefixed, to_place, with_unit
from cvxsched.report.ranking import Ranking, is_comparison, order_of, score_of
from cvxsched.report.standings import ranking_table
from cvxsched.report.wording import is_problem, shown_summary, wording_of
from cvxsched.studies.metric_units import DIFFERENCE
from cvxsched.studies.problem_tables import COMMON, OBJECTIVE, OUTAGE, UNPROVEN
from cvxsched.studies.records import SETTLED
from cvxsched.studies.stored import Stored, rows_of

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
    count = f"{facts['runs']:,} {'draw' if is_problem(results) else 'run'}" + "s" * (facts["runs"] > 1)
    count += "" if is_problem(results) else f" of {facts['slots']:,} slots"
    intervals = f"; means ± {facts['confidence']:.0%} confidence intervals" if facts["runs"] > 1 else ""
    return f"{name}: {count}, seed {facts['seed']}{intervals}"


def policy_meanings(results: Stored) -> dict[str, str]:
    """What each policy is. A folder of an earlier release does not say."""
    described = results.manifest.get("descriptions", {})
    return {policy: described[policy] for policy in order_of(results)} if described else {}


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
            limit = re.sub(r"( \(\d+\))?_overshoot$", "", row["metric"])  # once for all its parts
            found[row["point"], row["policy"]].append(f"misses {limit}")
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
    if is_problem(results):
        return _of_problem(results)
    flagged = flags(results)
    table = ranking_table(Ranking(results)) if is_comparison(results) else _of_sweep(results)
    cells = [
        (point, policy) for point in range(len(results.manifest["points"])) for policy in order_of(results)
    ]
    return table.assign(flags=["; ".join(flagged.get(cell, [])) for cell in cells]) if flagged else table


def _head(results: Stored, point: int, policy: str) -> dict[str, str]:
    values = results.manifest["points"][point].items()
    return {with_unit(key, key_unit(results, key)): swept(value) for key, value in values} | {
        "policy": policy
    }


def _of_sweep(results: Stored) -> pd.DataFrame:
    wording, summary = wording_of(results), shown_summary(results).to_dict("records")
    raw = "raw " * (score_of(results) == SETTLED)
    titles = {SETTLED: f"settled {wording.word}", "utility": raw + wording.word}
    titles[DIFFERENCE] = f"{raw}minus {results.manifest['policies'][0]}"
    scores = [row["mean"] for row in summary if row["metric"] == wording.metric("utility")]
    divisor, unit = prefixed(results.manifest["scenario"]["utility_unit"], scores)
    further = {"throughput_bps": "throughput"}
    if backlog := backlog_metric(results):
        further[backlog] = f"mean {backlog.removesuffix('_mean')}"
    rows = {(row["point"], row["policy"]): _head(results, row["point"], row["policy"]) for row in summary}
    for metric, title in (titles | further).items():
        found = {(r["point"], r["policy"]): r for r in summary if r["metric"] == wording.metric(metric)}
        for cell, record in rows.items() if found else ():
            size, shown = (divisor, unit) if metric in titles else (1.0, next(iter(found.values()))["unit"])
            record[with_unit(title, shown)] = interval(found[cell], size) if cell in found else "-"
    for row in results.table("bounds").query("run == 0").to_dict("records"):
        record = rows[row["point"], row["policy"]]
        if results.manifest["runs"] > 1:
            record[with_unit(f"run 0: {raw}{wording.word}", unit)] = number(
                wording.sign * row["utility"] / divisor
            )
        ends = wording.ends(row["lower"] / divisor, row["upper"] / divisor)
        record[with_unit("run 0: hindsight", unit)] = " to ".join(map(number, ends))
    limits = rows_of(results, "stationary")
    for (point, _), record in rows.items() if limits else ():
        value, error = (limits[point][key] / divisor for key in ("value", "stderr"))
        record[with_unit(f"{wording.optimum} ± standard error", unit)] = plus_minus(
            wording.sign * value, error
        )
    return pd.DataFrame(list(rows.values()))


def _of_problem(results: Stored) -> pd.DataFrame:
    """Each mean stands beside the number of its draws. Columns that would add nothing are left out."""
    cells: dict[tuple[int, str], dict[str, Any]] = defaultdict(dict)
    for row in rows_of(results, "summary"):
        cells[row["point"], row["policy"]][row["metric"]] = row
    differ = any(rows[COMMON]["runs"] != rows[OBJECTIVE]["runs"] for rows in cells.values())
    unproven = any(rows[UNPROVEN]["mean"] for rows in cells.values())
    records = []
    for cell, rows in cells.items():
        record = _head(results, *cell) | _outage(rows[OUTAGE]) | {"objective": interval(rows[OBJECTIVE])}
        record["draws"] = number(rows[OBJECTIVE]["runs"])
        if differ:
            record |= {
                "common objective": interval(rows[COMMON]),
                "common draws": number(rows[COMMON]["runs"]),
            }
        if unproven:
            record["unproven draws"] = number(round(rows[UNPROVEN]["mean"] * rows[UNPROVEN]["runs"]))
        records.append(record)
    return pd.DataFrame(records)


def _outage(row: dict[str, Any]) -> dict[str, str]:
    """In percent. Its interval is lopsided, so both ends are given."""
    if not row["runs"]:
        return {"outage (%)": "-", "interval": "-"}
    values = [100 * row[key] for key in ("mean", "low", "high")]
    mean, low, high = to_place(values, power_of(values[2] - values[1]) - 1)
    return {"outage (%)": mean, "interval": f"{low} to {high}"}
