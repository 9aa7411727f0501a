"""`cvxsched bound`, and how every command shows U*."""

from typing import TYPE_CHECKING, Any

from cvxsched.cli import options as o
from cvxsched.cli.output import print_json, print_notes, print_table

if TYPE_CHECKING:
    from cvxsched.report.results import Results


def print_stationary(limit: dict[str, Any]) -> None:
    from cvxsched.report.digits import plus_minus

    print(
        f"U* = {plus_minus(limit['value'], limit['stderr'] or 0.0)} (standard error), "
        f"from {limit['samples']:,} samples. Bottleneck: {limit['bottleneck']}.\n"
    )
    if limit["constraints"]:
        rows = (row.values() for row in limit["constraints"])
        print_table(["constraint", "shadow price", "unit", "cost in U*"], rows)


def bound(
    scenario: o.Scenario,
    policy: o.Policies = None,
    slots: o.Slots = None,
    runs: o.Runs = 1,
    seed: o.Seed = 0,
    settings: o.Settings = None,
    traces: o.Traces = None,
    over: o.Over = None,
    tolerance: o.Tolerance = 1e-4,
    time_limit: o.TimeLimit = None,
    samples: o.Samples = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """The offline optimum: for each run, the hindsight interval of a schedule that ends like it; and U*."""
    axes = o.swept_values(over, settings)
    from cvxsched.report.sweep import sweep

    system = o.load_system(scenario, settings, traces)
    results = sweep(
        system,
        axes,
        policies=o.listed(policy) or system.policies[:1],
        slots=slots,
        runs=runs,
        seed=seed,
        bound="all",
        samples=samples,
        tolerance=tolerance,
        time_limit=time_limit,
        workers=workers,
        scheduler=scheduler,
        out=out,
    )
    used = results._details.get("V", [system.V])[0]
    rows, limits = _gaps(results, {} if over else {"V": used}), results._details["stationary"]
    if as_json:
        first = next(iter(results._details["first_run"][0].values()))
        single = {"hindsight": first["hindsight"]} if runs == 1 else {}
        optima = {} if over else single | {"stationary": limits[0]}
        print_json({"system": system.name, "seed": seed, **optima, "gap": rows, "notes": results.notes})
        return
    title = f"{system.name}: {results.manifest['slots']:,} slots, seed {seed}"
    print_table([name.replace("_", " ") for name in rows[0]], (row.values() for row in rows), title)
    if all(limit == limits[0] for limit in limits):
        print_stationary(limits[0])
        prices = [
            (name, price, f"per {system.unit(name) or 'unit'}") for name, price in limits[0]["prices"].items()
        ]
        print_table(["queue", "price", "utility"], prices)
    print_notes(results.notes)


def _gaps(results: "Results", fixed: dict[str, Any]) -> list[dict[str, Any]]:
    """Each run beside the two optima and the gap that its theorem promises."""
    from cvxsched.report.overview import backlog_metric
    from cvxsched.studies.comparison import SETTLED

    rows, backlog = [], backlog_metric(results)
    for run, best in zip(
        results.runs.to_dict("records"), results.table("bounds").to_dict("records"), strict=True
    ):
        optimum = results._details["stationary"][run["point"]]["value"]
        guarantees = results._details["first_run"][run["point"]][run["policy"]]["guarantees"]
        keys = [*results.manifest["over"], "policy", *["run"] * (results.manifest["runs"] > 1), "utility"]
        rows.append(
            fixed
            | {key: run[key] for key in keys}
            | {
                "hindsight_lower": best["lower"],
                "hindsight_upper": best["upper"],
                "after_warmup": run["utility_after_warmup"],
                "U*": optimum,
                "gap_to_U*": optimum - run["utility_after_warmup"],
                "B/V": min((g["limit"] for g in guarantees if g["on_gap"] and not g["unmet"]), default=None),
            }
            | {key: run[key] for key in (backlog, SETTLED) if key and key in run}
        )
    return rows
