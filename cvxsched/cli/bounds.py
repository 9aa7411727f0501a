"""`cvxsched bound`, and how every command shows U*."""

from typing import TYPE_CHECKING, Any

from cvxsched.cli import options as o
from cvxsched.cli.output import print_json, print_notes, print_table, print_text

if TYPE_CHECKING:
    from cvxsched.report.results import Results


def print_stationary(results: "Results", limit: dict[str, Any]) -> None:
    from cvxsched.report.digits import plus_minus
    from cvxsched.report.wording import wording_of

    wording = wording_of(results)
    print_text(
        f"{wording.optimum} = {plus_minus(wording.sign * limit['value'], limit['stderr'] or 0.0)} "
        f"(standard error), from {limit['samples']:,} samples. Bottleneck: {limit['bottleneck']}."
    )
    print()
    if limit["constraints"]:
        rows = (row.values() for row in limit["constraints"])
        print_table(["constraint", "shadow price", "unit", f"cost in {wording.optimum}"], rows)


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
    extend: o.Extend = False,
    as_json: o.Json = False,
) -> None:
    """Bound each run in hindsight, and estimate U*.

    Each run is held against the best schedule that knows its trace and ends like it, by default within
    0.01%. U* is the best utility in the long run.

    \b
    Example:
      cvxsched bound ers --slots 300 --over V=100,300
    """
    axes = o.swept_values(over, settings)
    from cvxsched.report.sweep import sweep
    from cvxsched.report.wording import wording_of

    system = o.load_system(scenario, settings, traces, axes)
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
        extend=extend,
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
    wording = wording_of(results)
    rows = [_as_costs(row) for row in rows] if wording.sign < 0 else rows
    header = [name.replace("_", " ") for name in rows[0]]
    print_table(header, (row.values() for row in rows), title, keys=header.index("policy") + 1 + (runs > 1))
    if all(limit == limits[0] for limit in limits):
        print_stationary(results, limits[0])
        prices = [
            (name, price, f"per {system.unit(name) or 'unit'}") for name, price in limits[0]["prices"].items()
        ]
        print_table(["queue", "price", wording.word], prices)
    print_notes(results.notes)


def _as_costs(row: dict[str, Any]) -> dict[str, Any]:
    names = {"utility": "cost", "after_warmup": "after_warmup", "U*": "C*", "settled_utility": "settled_cost"}
    turned = {}
    for key, value in row.items():
        if key in ("hindsight_lower", "hindsight_upper"):
            turned[key] = 0.0 - row["hindsight_upper" if key == "hindsight_lower" else "hindsight_lower"]
        elif key in names:
            turned[names[key]] = 0.0 - value
        else:
            turned[key.replace("U*", "C*")] = value
    return turned


def _gaps(results: "Results", fixed: dict[str, Any]) -> list[dict[str, Any]]:
    """Each run beside the two optima and the gap that its theorem promises."""
    from cvxsched.report.overview import backlog_metric
    from cvxsched.studies.records import SETTLED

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
