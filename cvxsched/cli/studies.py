"""`cvxsched sweep` and `cvxsched report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.comparison import show_comparison
from cvxsched.cli.output import print_json, print_notes, print_table, print_text

if TYPE_CHECKING:
    from cvxsched.report.results import Results


def sweep(
    scenario: o.Scenario,
    over: o.Over = None,
    policy: o.Policies = None,
    slots: o.Slots = None,
    runs: o.Runs = 1,
    seed: o.Seed = 0,
    settings: o.Settings = None,
    traces: o.Traces = None,
    method: o.Method = "auto",
    bound: Annotated[bool, typer.Option("--bound", help="As --stationary, and bound run 0.")] = False,
    stationary: Annotated[bool, typer.Option("--stationary", help="Add U* and settled utility.")] = False,
    tolerance: o.Tolerance = 1e-2,
    time_limit: o.TimeLimit = None,
    samples: o.Samples = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Simulate the policies over a grid of parameters, with confidence intervals."""
    axes = o.swept_values(over, settings)
    from cvxsched.report.sweep import sweep as study

    results = study(
        o.load_system(scenario, settings, traces),
        axes,
        policies=o.listed(policy),
        slots=slots,
        runs=runs,
        seed=seed,
        method=method,
        bound="first" if bound else "stationary" if stationary else "none",
        samples=samples,
        tolerance=tolerance,
        time_limit=time_limit,
        workers=workers,
        scheduler=scheduler,
        out=out,
    )
    _show(results, as_json)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out wrote.")],
    export: Annotated[
        list[str] | None, typer.Option(metavar="FORMATS", help="Also write pdf, png, svg, mat or tex.")
    ] = None,
    point: Annotated[int, typer.Option(help="The point, from 0, for figures that show only one.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write to this folder instead.")] = None,
    as_json: o.Json = False,
) -> None:
    """Print a stored study, and write its HTML report again."""
    from cvxsched.report.results import load_results

    results = load_results(folder)
    written = results.export(out or folder, ["html", *(o.listed(export) or ())], point)
    _show(results, as_json)
    if not as_json:
        print(f"Wrote {', '.join(path.name for path in written)} in {out or folder}.")


def _show(results: "Results", as_json: bool) -> None:
    from cvxsched.report.overview import headline, overview
    from cvxsched.report.ranking import is_comparison
    from cvxsched.report.verdict import verdict

    if is_comparison(results):
        show_comparison(results, as_json)
        return
    if as_json:
        print_json(_document(results))
        return
    table = overview(results)
    print_table(list(table.columns), table.to_numpy(), headline(results))
    if sentences := verdict(results):
        print_text(" ".join(sentences))
    print_notes(results.notes)


def _document(results: "Results") -> dict[str, Any]:
    facts = results.manifest
    head = {"system": facts["scenario"]["system"]}
    if facts["kind"] != "study":
        return head | {"seed": facts["seed"], "passed": facts["passed"], "table": results.summary}
    head |= {key: facts[key] for key in ("slots", "runs", "seed", "over", "points", "policies")}
    return head | {name: results.table(name) for name in ("summary", "bounds", "stationary", "notes")}
