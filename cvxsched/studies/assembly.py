"""From finished tasks to tidy tables, in an order that depends only on the study."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from cvxsched.io.documents import plain
from cvxsched.io.folder import DETAILS, Folder
from cvxsched.io.tables import kind_of
from cvxsched.studies.comparison import Row, mean_losses
from cvxsched.studies.grid import Point
from cvxsched.studies.metric_units import DIFFERENCE, units_of
from cvxsched.studies.plan import Study
from cvxsched.studies.records import SETTLED
from cvxsched.studies.statistics import Mean, Notes
from cvxsched.studies.tasks import Part, Task

_KINDS = {
    "text": "policy metric unit note notes method bottleneck kind name guarantee unmet queue decision"
    " other_policy cause",
    "integer": "run runs first_run samples entry slot",
    "flag": "holds",
}
_COLUMNS = {
    "summary": "policy metric unit mean low high stderr runs",
    "notes": "policy note runs first_run",
    "bounds": "policy run utility lower upper notes",
    "stationary": "value stderr samples method bottleneck notes",
    "prices": "kind name entry value",
    "guarantees": "policy run guarantee limit measured unit holds unmet",
    "queues": "policy run queue unit slot level",
    "allocation": "policy run decision device slot value mean",
    "pairs": "policy other_policy metric mean low high stderr runs",
    "ceilings": "run lower upper width price_bound notes",
    "losses": "policy cause mean low high stderr runs",
}
_BLOCK = 250  # runs that enter a mean at once, whichever tasks made them, since the last digit depends on it


def columns_of(table: str) -> dict[str, str]:
    kinds = {name: kind for kind, names in _KINDS.items() for name in names.split()}
    return {name: kinds.get(name, "number") for name in _COLUMNS[table].split()}


def head_of(settings: list[Point]) -> dict[str, str]:
    """The columns with which every table begins."""
    return {"point": "integer"} | {key: kind_of(setting[key] for setting in settings) for key in settings[0]}


class Assembly:
    def __init__(self, study: Study, folder: Folder, batches: Mapping[tuple[int, int], list[Task]]) -> None:
        """`batches` has the tasks that hold the runs of each point and policy, unless they are compared."""
        self._study, self._folder, self._batches = study, folder, batches
        self._rows: dict[str, list[Row]] = defaultdict(list)
        self._metrics: dict[str, list[Any]] = defaultdict(list)  # an example of each type that a metric takes
        self._limits = [self._part(task) for task in study.stationaries]
        self._compared = [self._part(task) for task in study.comparisons]
        self._V: dict[int, float] = {}  # as used, since a system may choose its own
        self._first_runs: list[dict[str, Row]] = [{} for _ in study.systems]
        self._stretches: list[Row] = [{} for _ in study.systems]  # of each policy's first run
        self._baseline = np.zeros(study.options.runs)
        self._score = SETTLED if self._limits else "utility"
        self._scores = np.zeros((len(study.options.policies), study.options.runs))  # at one point
        self._head, self._unit = head_of(study.settings), units_of(study.systems)

    def write(self) -> None:
        if any(system.recorded_slots for system in self._study.systems) and self._study.options.runs > 1:
            note = "Every run replays the same measured rows, so the intervals cover only the sampled inputs."
            for point in range(len(self._study.systems)):
                self._add("notes", point, None, [{"note": note, "runs": 0, "first_run": 0}])
        for point, limit in enumerate(self._limits):
            self._stationary(point, limit)
        for point in range(len(self._study.systems)):
            for policy in range(len(self._scores)):
                self._summarise(point, policy)
            self._pairs(point)
        self._comparison()
        everywhere = Counter(row["metric"] for row in self._rows["summary"])
        cells = len(list(self._study.cells()))
        metrics = {
            self._column(name): kind_of(examples) if everywhere[name] == cells else "number"
            for name, examples in self._metrics.items()
        }
        columns = {"policy": "text", "run": "integer", **metrics, "method": "text", "notes": "text"}
        self._folder.keep_table("runs", self._head | columns, self._runs())
        absent = ["pairs"] * (self._study.options.runs == 1) + ["ceilings", "losses"] * (not self._compared)
        for table in [name for name in _COLUMNS if name not in absent]:
            rows = self._queues() if table == "queues" else self._rows[table]
            self._folder.keep_table(table, self._head | columns_of(table), rows)
        details = {"first_run": self._first_runs, "stationary": self._limits, "V": list(self._V.values())}
        details["batches"] = self._stretches
        self._folder.keep_document(DETAILS, plain(details))
        self._folder.finish()

    def _part(self, task: Task) -> Any:
        return self._folder.finished_part(task.name)

    def _parts(self, point: int, policy: int) -> Iterator[Part]:
        if self._compared:
            return (part["policies"][policy] for part in self._compared)
        return map(self._part, self._batches[point, policy])

    def _records(self, point: int, policy: int) -> Iterator[tuple[Row, str, list[str]]]:
        """The figures, method and notes of each run."""
        for part in self._parts(point, policy):
            further = []
            if part.get("remembers") and self._study.options.runs > 1:
                name = self._study.options.policies[policy]
                further.append(f"{name} keeps state between calls; every run began with the same state.")
            for row, method, notes in zip(part["rows"], part["methods"], part["notes"], strict=True):
                yield row, method, notes + further

    def _key(self, point: int, policy: int | None) -> Row:
        name = "" if policy is None else self._study.options.policies[policy]
        return {"point": point, **self._study.settings[point], "policy": name}

    def _add(self, table: str, point: int, policy: int | None, rows: Iterable[Row]) -> None:
        self._rows[table] += [self._key(point, policy) | row for row in rows]

    def _column(self, metric: str) -> str:
        taken = metric in self._head or metric in ("policy", "run", "method", "notes")
        return f"{metric} (measured)" if taken else metric

    def _stationary(self, point: int, limit: Row) -> None:
        self._add("stationary", point, None, [limit | {"notes": " ".join(limit["notes"])}])
        self._add(
            "notes", point, None, ({"note": note, "runs": 0, "first_run": 0} for note in limit["notes"])
        )
        costs = {row["constraint"]: row["cost"] for row in limit["constraints"]}
        kinds = {"queue": limit["prices"], "constraint": limit.get("shadow_prices", {}), "cost in U*": costs}
        for kind, prices in kinds.items():
            for name, price in prices.items():
                entries = enumerate(np.ravel(price).tolist())
                rows = ({"kind": kind, "name": name, "entry": k, "value": value} for k, value in entries)
                self._add("prices", point, None, rows)

    def _summarise(self, point: int, policy: int) -> None:
        means: dict[str, Mean] = defaultdict(Mean)
        notes, records = Notes(), self._records(point, policy)
        self._first_run(point, policy, next(self._parts(point, policy)))
        for start in range(0, self._study.options.runs, _BLOCK):
            block = list(itertools.islice(records, _BLOCK))
            figures, runs = [row for row, _, _ in block], slice(start, start + len(block))
            for name in dict.fromkeys(name for row in figures for name in row):
                values = [row.get(name, np.nan) for row in figures]
                means[name].add(values)
                self._metrics[name] = list({type(v): v for v in (*self._metrics[name], *values)}.values())
            self._scores[policy, runs] = [row[self._score] for row in figures]
            utility = [row["utility"] for row in figures]
            if policy == 0:
                self._baseline[runs] = utility
            else:
                with np.errstate(invalid="ignore"):
                    means[DIFFERENCE].add(utility - self._baseline[runs])
            for run, (_, _, found) in enumerate(block, start):
                notes.add(run, found)
        for task in self._study.hindsights(point, policy):
            bound = self._part(task)
            notes.add(task.first, bound["notes"])
            self._add(
                "bounds", point, policy, [bound | {"run": task.first, "notes": " ".join(bound["notes"])}]
            )
            if task.first == 0:
                first = self._first_runs[point][self._study.options.policies[policy]]
                first["hindsight"] = {name: bound[name] for name in ("lower", "upper", "notes")}
                first["notes"] += bound["notes"]
        rows = (
            {"metric": name, "unit": self._unit(point, name), **mean.row()} for name, mean in means.items()
        )
        self._add("summary", point, policy, rows)
        self._add("notes", point, policy, notes)

    def _pairs(self, point: int) -> None:
        """Differences run by run. On common traces they vary far less than either policy does."""
        names = self._study.options.policies
        for policy, other in itertools.combinations(range(len(names) * (self._scores.shape[1] > 1)), 2):
            mean = Mean()
            with np.errstate(invalid="ignore"):
                mean.add(self._scores[policy] - self._scores[other])
            self._add(
                "pairs", point, policy, [{"other_policy": names[other], "metric": self._score, **mean.row()}]
            )

    def _comparison(self) -> None:
        notes = Notes()
        for run, part in enumerate(self._compared):
            notes.add(run, part["notes"])
            self._add("ceilings", 0, None, [part | {"run": run, "notes": " ".join(part["notes"])}])
        self._add("notes", 0, None, notes)
        for policy in range(len(self._scores)):
            self._add("losses", 0, policy, mean_losses(self._compared, policy))

    def _first_run(self, point: int, policy: int, part: Row) -> None:
        self._V[point], guarantees = part["first"].get("V", self._study.systems[point].V), []
        for row in part["first"]["guarantees"]:
            if row["on_gap"] and self._limits:
                row["measured"] += self._limits[point]["value"]
                row["holds"] = row["measured"] <= row["limit"] + 1e-9 * abs(row["limit"])
            guarantees += [row] if self._limits or not row["on_gap"] else []
        self._add("guarantees", point, policy, (row | {"run": 0} for row in guarantees))
        self._add("allocation", point, policy, (row | {"run": 0} for row in part["allocation"]))
        self._stretches[point][self._study.options.policies[policy]] = part.get("batches", [])
        self._first_runs[point][self._study.options.policies[policy]] = {
            "summary": part["rows"][0],
            "method": part["methods"][0],
            "cuts": part["first"]["cuts"],
            "violations": part["first"]["violations"],
            "hindsight": None,
            "guarantees": guarantees,
            "notes": next(self._records(point, policy))[2],
        }

    def _runs(self) -> Iterator[Row]:
        for cell in self._study.cells():
            key = self._key(*cell)
            for run, (row, method, notes) in enumerate(self._records(*cell)):
                figures = {self._column(name): value for name, value in row.items()}
                yield key | figures | {"run": run, "method": method, "notes": " ".join(notes)}

    def _queues(self) -> Iterator[Row]:
        for point, policy in self._study.cells():
            queues = next(self._parts(point, policy))["queues"]
            for name, levels in queues["levels"].items():
                key = self._key(point, policy) | {"run": 0, "queue": name}
                key["unit"] = self._study.systems[point].unit(name)
                for slot, level in zip(queues["slots"], levels, strict=True):
                    yield key | {"slot": slot, "level": level}
