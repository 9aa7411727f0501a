"""`cvxsched bound`, and how every command shows the two optima."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.output import cell, print_json, print_notes, print_table

if TYPE_CHECKING:
    from cvxsched.offline.hindsight import Hindsight
    from cvxsched.offline.stationary import Stationary


def hindsight_document(bound: "Hindsight") -> dict[str, Any]:
    return {"lower": bound.lower, "upper": bound.upper, "notes": bound.notes}


def stationary_document(limit: "Stationary") -> dict[str, Any]:
    names = (
        "value",
        "stderr",
        "samples",
        "method",
        "bottleneck",
        "worth",
        "prices",
        "shadow_prices",
        "notes",
    )
    return {name: getattr(limit, name) for name in names} | {"constraints": limit.constraints.reset_index()}


def print_stationary(limit: "Stationary") -> None:
    print(
        f"U* = {cell(limit.value)} with a standard error of {limit.stderr:.2g}, from {limit.samples:,} samples. "
        f"Bottleneck: {limit.bottleneck}.\n"
    )
    if len(limit.constraints):
        print_table(
            ["constraint", "shadow price", "unit", "cost in U*"], limit.constraints.reset_index().to_numpy()
        )


def bound(
    scenario: o.Scenario,
    policy: o.Policies = None,
    slots: o.Slots = None,
    seed: o.Seed = 0,
    settings: o.Settings = None,
    traces: o.Traces = None,
    over: Annotated[
        str | None, typer.Option(metavar="KEY=A,B,...", help="A gap study, such as V=100,200,400.")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="Relative width of the hindsight interval.")] = 1e-4,
    time_limit: o.TimeLimit = None,
    samples: o.Samples = None,
    as_json: o.Json = False,
) -> None:
    """The offline optimum: the hindsight interval for a schedule that ends like a policy's run, and U*."""
    from cvxsched.offline.gap import gap_study

    system = o.load_system(scenario, settings, traces)
    policies = o.chosen_policies(system, policy, system.policies[:1])
    key, text = o.split_setting(over, "--over") if over else ("V", repr(system.V))
    values = [o.parse_value(part) for part in text.split(",")]
    points = gap_study(system, key, values, policies, slots, seed, samples, tolerance, time_limit)
    rows = [point.row() for point in points]
    limit = points[0].stationary
    if as_json:
        first = {
            "hindsight": hindsight_document(points[0].hindsight),
            "stationary": stationary_document(limit),
        }
        notes = list(dict.fromkeys(note for point in points for note in point.notes))
        print_json(
            {"system": system.name, "seed": seed, **({} if over else first), "gap": rows, "notes": notes}
        )
        return
    title = f"{system.name}: {len(next(iter(points[0].run.values.values()))):,} slots, seed {seed}"
    print_table([name.replace("_", " ") for name in rows[0]], (row.values() for row in rows), title)
    if all(point.stationary is limit for point in points):
        print_stationary(limit)
        prices = [(name, price, f"per {system.unit(name) or 'unit'}") for name, price in limit.prices.items()]
        print_table(["queue", "price", "utility"], prices)
    print_notes(note for point in points for note in point.notes)
