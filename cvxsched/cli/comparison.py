"""`cvxsched compare`: the policies ranked by settled utility, under one ceiling."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvxsched.cli import options as o
from cvxsched.cli.output import print_json, print_meanings, print_notes, print_table, print_text
from cvxsched.errors import InputError

if TYPE_CHECKING:
    from cvxsched.planning.dynamic.optimum import OnlineOptimum
    from cvxsched.report.results import Results

_REPORTS = Path("results")


def compare(
    scenario: o.Scenario,
    policy: o.Policies = None,
    slots: o.Slots = None,
    runs: o.Runs = 1,
    seed: o.Seed = 0,
    settings: o.Settings = None,
    traces: o.Traces = None,
    method: o.Method = "auto",
    no_bound: Annotated[bool, typer.Option("--no-bound", help="Skip the ceiling.")] = False,
    online: Annotated[
        bool, typer.Option("--online", help="Split each gap into foresight and the policy's own.")
    ] = False,
    tolerance: o.Tolerance = 1e-2,
    time_limit: o.TimeLimit = None,
    samples: o.Samples = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    out: o.Out = None,
    extend: o.Extend = False,
    as_json: o.Json = False,
) -> None:
    """Rank the policies, and show where each loses.

    They meet the same random traces, and are held against a proven ceiling. A report for the browser is
    written too.

    \b
    Example:
      cvxsched compare ers --policy ers-on,priced --runs 10
    """
    from cvxsched.io.writing import write_whole
    from cvxsched.planning.compare import named_policies
    from cvxsched.planning.dynamic.foresight import LEARNT
    from cvxsched.planning.dynamic.optimum import online_optimum
    from cvxsched.report.export import html
    from cvxsched.report.sweep import carried_out
    from cvxsched.studies.plan import plan_comparison

    system = o.load_system(scenario, settings, traces)
    given: dict[str, Any] = {"slots": slots, "runs": runs, "seed": seed, "method": method}
    given |= {"bound": not no_bound, "samples": samples, "tolerance": tolerance, "time_limit": time_limit}
    policies = named_policies(system, o.listed(policy))
    if online and no_bound:
        raise InputError("--online splits the gap to the ceiling, which --no-bound skips. Give one of them.")
    best_online = online_optimum(system, seed, time_limit) if online else None
    study = plan_comparison(system, policies | ({LEARNT: LEARNT} if online else {}), given)
    results = carried_out(study, workers, scheduler, out, extend)
    show_comparison(results, as_json, best_online)
    if as_json:
        return
    # Without --out only the report is kept, so a later command never takes up numbers that have gone stale.
    name = re.sub(r"[^\w-]+", "-", system.name, flags=re.ASCII)[:60]
    report = out / "report.html" if out else _REPORTS / f"compare-{name}.html"
    if not out:
        write_whole(report, [html(results)])
    print(f"Report: {report}")  # a path is never wrapped


def show_comparison(results: "Results", as_json: bool, online: "OnlineOptimum | None" = None) -> None:
    from cvxsched.report.overview import headline, overview, policy_meanings
    from cvxsched.report.ranking import Ranking
    from cvxsched.report.standings import limits, loss_meanings, loss_table, loss_title
    from cvxsched.report.verdict import verdict

    if as_json:
        print_json(_with_online_gaps(_document(results), online) if online else _document(results))
        return
    ranking, table = Ranking(results), overview(results)
    print_text(headline(results))
    print()
    print_table(list(table.columns), table.to_numpy())
    print_meanings({f"{name} {value}": meaning for name, value, meaning in limits(ranking)})
    table = loss_table(ranking)
    print_table(list(table.columns), table.to_numpy(), f"{loss_title(ranking)}:")
    print_meanings(loss_meanings(ranking))
    print_meanings(policy_meanings(results))
    print_text(" ".join(verdict(results)))
    print()
    notes = results.notes
    if online:
        notes = _print_online_gaps(results, online)
    print_notes(notes)


def _with_online_gaps(document: dict[str, Any], online: "OnlineOptimum") -> dict[str, Any]:
    from cvxsched.planning.dynamic.foresight import LEARNT, SUGGESTION, notes_on_width, online_ceiling

    summaries = {entry["policy"]: entry["summary"] for entry in document["ranking"]}
    ceiling, learnt = document["ceiling"]["upper"], summaries[LEARNT]["settled_utility"]
    reachable = online_ceiling(online, learnt, ceiling)
    for summary in summaries.values():
        summary["online_gap"] = reachable - summary["settled_utility"]
    facts = {"lower": online.lower, "upper": online.upper, "stderr": online.stderr}
    notes = [note for note in (*document["notes"], *online.notes) if SUGGESTION not in note]
    notes += notes_on_width(online, learnt, ceiling)
    return document | {"online": facts | {"foresight": ceiling - reachable}, "notes": notes}


def _print_online_gaps(results: "Results", online: "OnlineOptimum") -> list[str]:
    """Returns the notes that still apply."""
    from cvxsched.report.digits import with_unit
    from cvxsched.report.ranking import Ranking

    document, ranking = _with_online_gaps(_document(results), online), Ranking(results)
    foresight, rows = document["online"]["foresight"], []
    for entry in document["ranking"]:
        own = entry["summary"]["online_gap"]
        rows.append([entry["policy"], *map(ranking.shown, (foresight + own, foresight, own))])
    gaps = (f"gap to {ranking.wording.ceiling}", "foresight", "online gap")
    header = ["policy", *(with_unit(name, ranking.unit) for name in gaps)]
    print_table(header, rows, "What no policy can recover, and the rest:")
    ends = ranking.amount(*ranking.wording.ends(online.lower, online.upper))
    print_text(
        f"Online optimum {ends} ± {ranking.amount(online.stderr)}: "
        f"the best long-run {ranking.wording.word} without knowing the future."
    )
    print()
    return list(document["notes"])


def _document(results: "Results") -> dict[str, Any]:
    from cvxsched.report.overview import flags
    from cvxsched.report.ranking import Ranking
    from cvxsched.report.verdict import verdict
    from cvxsched.studies.stored import rows_of

    facts, ranking, flagged = results.manifest, Ranking(results), flags(results)

    def means(table: str, policy: str, key: str) -> tuple[dict[str, Any], dict[str, Any]]:
        rows = [row for row in rows_of(results, table) if row["policy"] == policy]
        return {row[key]: row["mean"] for row in rows}, {row[key]: [row["low"], row["high"]] for row in rows}

    policies = []
    for policy in ranking.order:
        (summary, intervals), (losses, loss_intervals) = (
            means(table, policy, key) for table, key in (("summary", "metric"), ("losses", "cause"))
        )
        entry = {
            "policy": policy,
            "summary": summary,
            "losses": losses,
            "flags": flagged.get((0, policy), []),
        }
        policies.append(
            entry | ({"interval": intervals, "loss_interval": loss_intervals} if facts["runs"] > 1 else {})
        )
    pairs = [
        {
            "policy": policy,
            "other_policy": other,
            **{key: ranking.lead(policy, other)[key] for key in ("mean", "low", "high")},
        }
        for place, policy in enumerate(ranking.order, 1)
        for other in ranking.order[place:]
    ]
    return {
        "system": facts["scenario"]["system"],
        **{key: facts[key] for key in ("slots", "runs", "seed")},
        "ranking": policies,
        "pairs": pairs,
        "ceiling": {key: ranking.ceiling[key] for key in ("lower", "upper", "width")}
        if ranking.has_ceiling
        else None,
        "price_bound": ranking.ceiling["price_bound"],
        "stationary": results._details["stationary"][0],
        "verdict": verdict(results),
        "notes": results.notes,
    }
