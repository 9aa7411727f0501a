"""`cvxsched run`: every policy on one trace, beside the two optima."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.bounds import hindsight_document, print_stationary, stationary_document
from cvxsched.cli.output import print_json, print_notes, print_table

if TYPE_CHECKING:
    from cvxsched.modeling.system import System


def run(
    scenario: o.Scenario,
    policy: o.Policies = None,
    slots: o.Slots = None,
    seed: o.Seed = 0,
    settings: o.Settings = None,
    traces: o.Traces = None,
    method: o.Method = "auto",
    no_bound: Annotated[bool, typer.Option("--no-bound", help="Skip the hindsight bounds and U*.")] = False,
    tolerance: Annotated[float, typer.Option(help="Relative width of each hindsight interval.")] = 1e-2,
    time_limit: o.TimeLimit = None,
    samples: o.Samples = None,
    as_json: o.Json = False,
) -> None:
    """Simulate the policies on the same trace, bound them, and print the comparison."""
    from cvxsched import hindsight, simulate, stationary
    from cvxsched.modeling.trace import slots_of
    from cvxsched.progress import tracked

    system = o.load_system(scenario, settings, traces)
    trace = system.sample(slots, seed)
    runs = [
        simulate(system, name, trace, method) for name in o.chosen_policies(system, policy, system.compared)
    ]
    limit = None if no_bound else stationary(system, samples, seed)
    results: dict[str, Any] = {}
    for one in tracked(runs, "hindsight", len(runs)):
        best = None if no_bound else hindsight(system, trace, one, tolerance=tolerance, time_limit=time_limit)
        results[one.policy] = {
            "summary": one.figures,
            "method": one.method,
            "cuts": one.cuts,
            "violations": one.violations,
            "hindsight": hindsight_document(best) if best else None,
            "guarantees": one.guarantees(limit.value if limit else None),
            "notes": [*one.notes, *(best.notes if best else ())],
        }
    if as_json:
        head = {"system": system.name, "slots": slots_of(trace), "seed": seed}
        print_json(head | {"policies": results, "stationary": stationary_document(limit) if limit else None})
        return
    print_table(
        ["", *results], _rows(system, results), f"{system.name}: {slots_of(trace):,} slots, seed {seed}"
    )
    if limit:
        print_stationary(limit)
    promises = [row for result in results.values() for row in result["guarantees"].itertuples(index=False)]
    if promises:
        rows = (
            (*row[:5], ("yes" if row.holds else "no") + (f" (assumes {row.unmet})" if row.unmet else ""))
            for row in promises
        )
        print_table(["policy", "guarantee", "limit", "measured", "unit", "holds"], rows)
    print_notes(
        [*(note for result in results.values() for note in result["notes"]), *(limit.notes if limit else ())]
    )


def _rows(system: "System", results: dict[str, Any]) -> list[list[Any]]:
    rows = []
    for name in next(iter(results.values()))["summary"]:
        unit = system.unit(name.rpartition("_")[0]) if name.endswith(("_mean", "_max")) else ""
        rows.append(
            [
                name + (f" ({unit})" if unit else ""),
                *(result["summary"].get(name) for result in results.values()),
            ]
        )
        for side in ("lower", "upper") if name == "utility" else ():
            if all(result["hindsight"] for result in results.values()):
                rows.append(
                    [f"hindsight {side}", *(result["hindsight"][side] for result in results.values())]
                )
    return rows
