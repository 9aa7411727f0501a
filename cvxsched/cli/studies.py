"""`cvxsched sweep` and `cvxsched report`."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.comparison import show_comparison
from cvxsched.cli.output import print_json, print_notes, print_table, print_text
from cvxsched.errors import InputError, unknown_name

if TYPE_CHECKING:
    from cvxsched.report.results import Results

_OF_SYSTEMS = (
    "slots",
    "runs",
    "traces",
    "method",
    "bound",
    "stationary",
    "tolerance",
    "time_limit",
    "samples",
)
_OF_PROBLEMS = ("cases", "nonconvex")


def sweep(
    context: typer.Context,
    scenario: o.Scenario,
    over: o.Over = None,
    policy: o.Policies = None,
    slots: o.Slots = None,
    runs: o.Runs = 1,
    cases: Annotated[int, typer.Option(help="Draws of a plain problem, at each point.")] = 1000,
    nonconvex: o.Nonconvex = False,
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
    extend: o.Extend = False,
    as_json: o.Json = False,
) -> None:
    """Average the policies over a grid of parameters.

    The means come with 95% confidence intervals. SCENARIO may also be a .py file that defines the functions
    model and draw of a plain problem, and perhaps a dictionary baselines; --over and --set then give the
    arguments of draw.

    \b
    Examples:
      cvxsched sweep ers --over V=100,300 --runs 10 --out study
      cvxsched sweep problem.py --over snr=0,10,20 --cases 1000
    """
    axes = o.swept_values(over, settings)
    from cvxsched.io.model_file import load_problem
    from cvxsched.report.sweep import sweep as study
    from cvxsched.report.sweep import sweep_problem

    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "out": out, "extend": extend}
    if names := load_problem(Path(scenario).expanduser()):
        _refuse(context, _OF_SYSTEMS, "systems, and this is a plain problem with --cases draws")
        draw, baselines = _with_values(names["draw"], o.set_values(settings)), _baselines(names, policy)
        _show(sweep_problem(names["model"], draw, axes, baselines, cases, seed, nonconvex, **where), as_json)
        return
    _refuse(context, _OF_PROBLEMS, "plain problems, and this is a system with --runs runs")
    results = study(
        o.load_system(scenario, settings, traces, axes),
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
        **where,
    )
    _show(results, as_json)


def _refuse(context: typer.Context, names: tuple[str, ...], advice: str) -> None:
    for option in context.command.params:
        if option.name in names and context.params[option.name] not in (option.default, None, (), []):
            raise InputError(f"{option.opts[0]} is for {advice}.")


def _with_values(draw: Callable[..., Any], values: dict[str, Any]) -> Callable[..., Any]:
    from cvxsched.studies.problem import refuse_unknown

    refuse_unknown(draw, values)
    return partial(draw, **values) if values else draw


def _baselines(names: dict[str, Any], policy: list[str] | None) -> Any:
    """Those of the file, or the ones that --policy names. The optimum always takes part."""
    baselines, wanted = names.get("baselines", {}), o.listed(policy)
    if wanted is None or not isinstance(baselines, Mapping):
        return baselines
    for name in wanted:
        if name not in (*baselines, "optimum"):
            raise unknown_name("baseline", name, map(str, baselines))
    return {name: baselines[name] for name in wanted if name in baselines}


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that --out wrote.")],
    export: Annotated[
        list[str] | None, typer.Option(metavar="FORMATS", help="Also write pdf, png, svg, mat or tex.")
    ] = None,
    point: Annotated[int, typer.Option(help="The point, from 0, for figures that show only one.")] = 0,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write to this folder instead.")] = None,
    as_json: o.Json = False,
) -> None:
    """Print a stored study, and export its figures.

    Its HTML report is written again.

    \b
    Example:
      cvxsched report study --export pdf,tex --out paper
    """
    from cvxsched.report.results import load_results

    results = load_results(folder)
    written = results.export(out or folder, ["html", *(o.listed(export) or ())], point)
    _show(results, as_json)
    if not as_json:
        print_text(f"Wrote {', '.join(path.name for path in written)} in {out or folder}.")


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
    print_table(
        list(table.columns),
        table.to_numpy(),
        headline(results),
        keys=len(results.manifest.get("over", ["problem"])) + 1,
    )
    if sentences := verdict(results):
        print_text(" ".join(sentences))
    print_notes(results.notes)


def _document(results: "Results") -> dict[str, Any]:
    facts = results.manifest
    head = {"system": facts["scenario"]["system"]}
    if facts["kind"] != "study":
        return head | {"seed": facts["seed"], "passed": facts["passed"], "table": results.summary}
    if "sense" in facts:
        head |= {"cases": facts["runs"]} | {
            key: facts[key] for key in ("seed", "sense", "over", "points", "policies")
        }
        return head | {name: results.table(name) for name in ("summary", "pairs", "notes")}
    head |= {key: facts[key] for key in ("slots", "runs", "seed", "over", "points", "policies")}
    return head | {name: results.table(name) for name in ("summary", "bounds", "stationary", "notes")}
