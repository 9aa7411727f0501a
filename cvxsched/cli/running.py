"""`cvxsched run`: every policy on the same traces, beside the two optima."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.bounds import print_stationary
from cvxsched.cli.output import print_json, print_notes, print_table

if TYPE_CHECKING:
    from cvxsched.report.results import Results

_GUARANTEE = ("policy", "guarantee", "limit", "measured", "unit", "holds", "unmet")


def run(
    scenario: o.Scenario,
    policy: o.Policies = None,
    slots: o.Slots = None,
    runs: o.Runs = 1,
    seed: o.Seed = 0,
    settings: o.Settings = None,
    traces: o.Traces = None,
    method: o.Method = "auto",
    no_bound: Annotated[bool, typer.Option("--no-bound", help="Skip the hindsight bounds and U*.")] = False,
    tolerance: o.Tolerance = 1e-2,
    time_limit: o.TimeLimit = None,
    samples: o.Samples = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Simulate the policies on the same traces, bound the first run, and print every metric."""
    from cvxsched.report.guarantees import VACUOUS, judged, premises
    from cvxsched.report.overview import headline
    from cvxsched.report.sweep import sweep

    system = o.load_system(scenario, settings, traces)
    results = sweep(
        system,
        policies=o.listed(policy),
        slots=slots,
        runs=runs,
        seed=seed,
        method=method,
        bound=not no_bound,
        samples=samples,
        tolerance=tolerance,
        time_limit=time_limit,
        workers=workers,
        scheduler=scheduler,
        out=out,
    )
    first, limit = results._details["first_run"][0], next(iter(results._details["stationary"]), None)
    slots = results.manifest["slots"]
    if as_json:
        for one in first.values():
            one["guarantees"] = [{key: row[key] for key in _GUARANTEE} for row in one["guarantees"]]
        head = {"system": system.name, "slots": slots, "seed": seed}
        policies = first if runs == 1 else _over_runs(results, first)
        print_json(head | ({"runs": runs} if runs > 1 else {}) | {"policies": policies, "stationary": limit})
        return
    title = f"{system.name}: {slots:,} slots, seed {seed}" if runs == 1 else headline(results)
    print_table(["", *first], _rows(results, first), title)
    if limit:
        print_stationary(limit)
    if promises := judged(results):
        columns = [*_GUARANTEE[:5], "verdict"]
        rows = ([row[key] for key in columns] for row in promises)
        print_table(columns, rows, "Guarantees, on run 0" if runs > 1 else "")
    vacuous = any(row["verdict"] == "vacuous" for row in promises)
    print_notes([*premises(promises), *[VACUOUS] * vacuous, *results.notes])


def _over_runs(results: "Results", first: dict[str, Any]) -> dict[str, Any]:
    """Means over the runs. What belongs to one run stays under `first_run`."""
    policies = {}
    for policy, one in first.items():
        rows, notes = (
            table[table["policy"] == policy] for table in (results.summary, results.table("notes"))
        )
        policies[policy] = {
            "summary": dict(zip(rows["metric"], rows["mean"], strict=True)),
            "interval": dict(zip(rows["metric"], rows[["low", "high"]].to_numpy(), strict=True)),
            "notes": notes[["note", "runs", "first_run"]],
            "first_run": one,
        }
    return policies


def _rows(results: "Results", first: dict[str, Any]) -> list[list[Any]]:
    from cvxsched.report.digits import interval, with_unit
    from cvxsched.studies.comparison import SETTLED

    several, bounds, rows = results.manifest["runs"] > 1, results.table("bounds"), []
    metrics = results.summary.groupby("metric", sort=False)
    for name, found in sorted(metrics, key=lambda metric: metric[0] != SETTLED):
        label = with_unit(name, found["unit"].iloc[0] if name.endswith(("_mean", "_max")) else "")
        if several:
            cells = {row["policy"]: interval(row) for row in found.to_dict("records")}
            label += {"stable": " (share of runs)", "utility_difference": f" to {next(iter(first))}"}.get(
                name, ""
            )
            rows.append([label, *map(cells.get, first)])
        elif name != "utility_difference":
            rows.append([label, *(one["summary"].get(name) for one in first.values())])
        if name == "utility" and len(bounds):
            rows += [["run 0: utility", *bounds["utility"]]] * several
            rows += [
                ["run 0: " * several + f"hindsight {side}", *bounds[side]] for side in ("lower", "upper")
            ]
    return rows
