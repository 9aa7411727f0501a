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
    extend: o.Extend = False,
    as_json: o.Json = False,
) -> None:
    """Simulate the policies, and print every metric.

    They meet the same random traces. Run 0 of each is bounded in hindsight, and held against the paper's
    theorems.

    \b
    Example:
      cvxsched run ers --policy ers-on --set V=200 --slots 500
    """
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
        extend=extend,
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
        print_stationary(results, limit)
    if promises := judged(results):
        columns = [*_GUARANTEE[:5], "verdict"]
        rows = ([row[key] for key in columns] for row in promises)
        print_table(columns, rows, "Guarantees, on run 0" if runs > 1 else "", keys=2)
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
    from cvxsched.report.wording import shown_summary, wording_of
    from cvxsched.studies.metric_units import DIFFERENCE
    from cvxsched.studies.records import SETTLED

    several, bounds, rows = results.manifest["runs"] > 1, results.table("bounds"), []
    wording = wording_of(results)
    utility, settled, difference = map(wording.metric, ("utility", SETTLED, DIFFERENCE))
    metrics = shown_summary(results).groupby("metric", sort=False)
    for name, found in sorted(metrics, key=lambda metric: metric[0] != settled):
        label = with_unit(name, "" if name.endswith(("_bps", "_s")) else found["unit"].iloc[0])
        if several:
            cells = {row["policy"]: interval(row) for row in found.to_dict("records")}
            label += {"stable": " (share of runs)", difference: f" to {next(iter(first))}"}.get(name, "")
            rows.append([label, *map(cells.get, first)])
        elif name != difference:
            means = dict(zip(found["policy"], found["mean"], strict=True))
            own = {policy: one["summary"].get(name) for policy, one in first.items()}
            # A count or a truth value is shown as it is, not as its mean.
            rows.append([label, *(own[p] if isinstance(own[p], int) else means.get(p) for p in first)])
        if name == utility and len(bounds):
            rows += [[f"run 0: {name}", *(wording.sign * bounds["utility"])]] * several
            ends = zip(("lower", "upper"), wording.ends(bounds["lower"], bounds["upper"]), strict=True)
            rows += [["run 0: " * several + f"hindsight {side}", *values] for side, values in ends]
    return rows
