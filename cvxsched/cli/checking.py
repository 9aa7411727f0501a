"""`cvxsched verify`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cvxsched.cli import options as o
from cvxsched.cli.output import print_json, print_table, print_text
from cvxsched.errors import InputError
from cvxsched.io.documents import plain

if TYPE_CHECKING:
    from cvxsched.model.system import System
    from cvxsched.verification.verify import Report


def verify(
    scenario: o.Scenario,
    cases: Annotated[int, typer.Option(help="Cases of each slot problem.")] = 1000,
    seed: o.Seed = 0,
    settings: o.Settings = None,
    traces: o.Traces = None,
    problem: Annotated[str | None, typer.Option(help="One slot problem; `show` lists them.")] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="FILE.py:FUNCTION", help="Check your own solver.")
    ] = None,
    export: Annotated[Path | None, typer.Option(help="Write the cases to a .mat or .csv file.")] = None,
    answers: Annotated[Path | None, typer.Option(help="Check the answers to exported cases.")] = None,
    as_printed: Annotated[
        bool, typer.Option("--as-printed", help="Check the paper's printed rules.")
    ] = False,
    vary: Annotated[bool, typer.Option(help="Also draw cases at other parameters and device counts.")] = True,
    replay: Annotated[Path | None, typer.Option(help="Run one stored counterexample again.")] = None,
    nonconvex: o.Nonconvex = False,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Check closed forms, or your solver, against CVXPY.

    The exit status is 1 unless all agree. SCENARIO may also be a .py file that defines the functions model,
    solver and draw of a plain problem.

    \b
    Examples:
      cvxsched verify ers --problem P1 --cases 100
      cvxsched verify models/plain/water_filling.py
    """
    from cvxsched.io import exchange
    from cvxsched.io.model_file import load_function, load_problem
    from cvxsched.report.results import Results
    from cvxsched.studies.verification import folder_for, store
    from cvxsched.verification import verify as checks
    from cvxsched.verification.draws import Subject
    from cvxsched.verification.problems import verify_problem

    if sum(map(bool, (solver or replay, export, answers))) + bool(as_printed and not replay) > 1:
        raise InputError("Give only one of --solver, --export, --answers and --as-printed.")
    names = load_problem(Path(scenario).expanduser())
    if names and (settings or traces or problem or as_printed or not vary):
        raise InputError(
            "--set, --trace, --problem, --as-printed and --no-vary are for systems, not plain problems."
        )
    if nonconvex and not names:
        raise InputError("--nonconvex is for plain problems. The slots of a system must be convex.")
    source: Subject | System
    if names:
        source = Subject(names["model"], names["draw"], nonconvex)
    else:
        source = o.load_system(scenario, settings, traces)

    def exchanged() -> str:
        return source.name if isinstance(source, Subject) else checks.one_problem(source, problem)

    if export and out:
        raise InputError("--export has no results for --out. Give --out with --answers.")
    if export:
        advice = exchange.export_cases(source, exchanged(), cases, seed, vary, export)
        message = (
            f"Wrote {cases:,} cases. {advice} Then repeat this command with --answers FILE for --export."
        )
        print_json({"cases": cases, "message": message}) if as_json else print_text(message)
        return
    function = load_function(solver) if solver else (names or {}).get("solver")
    if names and not answers and not callable(function):
        raise InputError(f"{scenario} defines no function solver. Add one, or give --solver or --export.")
    options = {"cases": cases, "seed": seed, "problem": problem, "as_printed": as_printed, "vary": vary}
    folder = folder_for(out, source, options, function, answers or replay) if out else None
    if answers:
        report = exchange.verify_answers(source, exchanged(), cases, seed, vary, answers)
    elif isinstance(source, Subject):
        assert function is not None
        report = verify_problem(
            source.model, function, source.draw, cases, seed, replay=replay, nonconvex=nonconvex
        )
    else:
        report = checks.verify(
            source,
            cases,
            seed,
            problem=problem,
            solver=function,
            as_printed=as_printed,
            vary=vary,
            replay=replay,
        )
    if folder and out:
        store(folder, report)
        Results(folder).export(out)
    if as_json:
        examples = [asdict(example) for example in report.counterexamples]
        tables = {"table": report.table.drop(columns="seconds"), "branches": report.branches}
        print_json(
            {
                "system": source.name,
                "seed": seed,
                "passed": report.passed,
                **tables,
                "counterexamples": examples,
            }
        )
    else:
        _print(report, stored=out is not None)
    raise typer.Exit(0 if report.passed else 1)


def _print(report: "Report", stored: bool) -> None:
    table = report.table
    if (table["kind"] == "exact").all():
        table = table.drop(columns=["kind", "mean_gap"])
    rows = ([float(f"{v:.2g}") if isinstance(v, float) else v for v in row.values()] for row in plain(table))
    print_table([name.replace("_", " ") for name in table.columns], rows, keys=2)
    if (report.verdicts["kind"] != "exact").any():
        print_text(
            "A heuristic need only be feasible; its gap is its distance from the optimum, not a disagreement."
        )
    if certified := int((report.verdicts["solver"] == "certificate").sum()):
        print_text(
            f"A duality certificate decided {certified:,} cases in which no conic solver reached an optimum."
        )
    missed = report.branches[report.branches["cases"] == 0]
    if len(missed) and len(report.verdicts) > 1:
        print_text(
            "Branches that no case reached: " + "; ".join(missed["problem"] + ", " + missed["branch"]) + "."
        )
    for example in report.counterexamples:
        print()
        for line in str(example).splitlines():
            print_text(line, indent=4)
    if report.counterexamples:
        where = "is stored as" if stored else "is stored by --out DIR as"
        print()
        print_text(f"Each counterexample {where} a file; --replay FILE runs it alone.")
    print("Passed." if report.passed else "Not passed.")
