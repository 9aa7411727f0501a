"""The tables of a study of a plain problem. They have the columns of those of a system."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cvxsched.io.folder import DETAILS, Folder
from cvxsched.studies.assembly import columns_of, head_of
from cvxsched.studies.grid import Point
from cvxsched.studies.outcomes import Outcome, ProblemOptions
from cvxsched.studies.statistics import Notes, mean_of, share_of
from cvxsched.studies.tasks import Task

Row = dict[str, Any]
OBJECTIVE, COMMON, OUTAGE, UNPROVEN = METRICS = ("objective", "common_objective", "outage", "unproven")
_TABLES = ("summary", "notes", "pairs")
COLUMNS = {"point", "run", *METRICS, *(name for table in _TABLES for name in columns_of(table))}


def write_tables(
    settings: list[Point],
    options: ProblemOptions,
    parts: Mapping[tuple[int, int], list[Task]],
    folder: Folder,
) -> None:
    """`parts` has the tasks of each point and policy, in the order of their draws."""
    names, head = options.policies, head_of(settings)
    tables: dict[str, list[Row]] = {name: [] for name in _TABLES}

    def runs() -> Iterator[Row]:
        """One point at a time is in memory. The other tables fill on the way."""
        for point, setting in enumerate(settings):
            read = [_read(name, parts[point, policy], folder) for policy, name in enumerate(names)]
            objectives = np.array([[outcome.objective for outcome in outcomes] for outcomes, _ in read])
            common = np.where(np.isnan(objectives).any(axis=0), np.nan, objectives)
            for policy, (outcomes, notes) in enumerate(read):
                key = {"point": point, **setting, "policy": names[policy]}
                means = {OBJECTIVE: mean_of(objectives[policy]), COMMON: mean_of(common[policy])}
                means[OUTAGE] = share_of([outcome.outage for outcome in outcomes])
                means[UNPROVEN] = share_of([outcome.unproven for outcome in outcomes])
                tables["summary"] += [
                    key | {"metric": name, "unit": "", **row} for name, row in means.items()
                ]
                tables["notes"] += [key | row for row in notes]
                for run, outcome in enumerate(outcomes):
                    yield (
                        key
                        | outcome._asdict()
                        | {"run": run, COMMON: common[policy, run], "notes": outcome.note}
                    )
            for one, other in itertools.combinations(range(len(names)), 2):
                pair = {"point": point, **setting, "policy": names[one], "other_policy": names[other]}
                tables["pairs"].append(
                    pair | {"metric": OBJECTIVE, **mean_of(objectives[one] - objectives[other])}
                )

    columns = {"policy": "text", "run": "integer", **dict.fromkeys(METRICS, "number"), "notes": "text"}
    folder.keep_table("runs", head | columns, runs())
    for name, rows in tables.items():
        folder.keep_table(name, head | columns_of(name), rows)
    folder.keep_document(DETAILS, {})
    folder.finish()


def _read(name: str, tasks: list[Task], folder: Folder) -> tuple[list[Outcome], list[Row]]:
    """One policy's outcomes at one point, and its notes."""
    parts = [folder.finished_part(task.name) for task in tasks]
    outcomes = [Outcome(*outcome) for part in parts for outcome in part["outcomes"]]
    notes = Notes()
    for run, outcome in enumerate(outcomes):
        notes.add(run, [outcome.note] if outcome.note else [])
    rows = list(notes)
    if any(part["remembers"] for part in parts):
        note = (
            f"{name} keeps state between calls, and each batch of draws began with the same state. If it "
            "needs random numbers, let draw give them."
        )
        rows.append({"note": note, "runs": 0, "first_run": 0})
    return outcomes, rows
