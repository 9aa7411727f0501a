"""A verification, stored in the same kind of folder as a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxsched.io.folder import DETAILS, Folder
from cvxsched.io.tables import kind_of
from cvxsched.model.system import System
from cvxsched.settings import SETTINGS
from cvxsched.studies.description import scenario_of, scenario_of_problem
from cvxsched.studies.digests import digest
from cvxsched.studies.identity import identity_of, marks_of, versions
from cvxsched.verification.draws import Subject
from cvxsched.verification.verify import Report


def folder_for(
    out: Path, source: System | Subject, options: Mapping[str, Any], solver: Any, file: Path | None
) -> Folder:
    """`file` holds answers, or a counterexample to replay."""
    folder, checked = Folder(out), [solver, file.read_bytes() if file and file.is_file() else None]
    identity = {"kind": "verification", **options, "the solver or its answers": digest(checked)}
    if isinstance(source, Subject):
        scenario = scenario_of_problem(source)
        identity |= {"the model or its draws": digest([source.model, source.draw]), "versions": versions()}
    else:
        scenario, identity = (
            scenario_of(source),
            identity | {"system": source.name} | identity_of([marks_of(source)]),
        )
    manifest = {"kind": "verification", "scenario": scenario, **options, "versions": versions()}
    folder.open_for(manifest | {"identity": identity})
    return folder


def store(folder: Folder, report: Report) -> None:
    assert folder.path is not None
    for name, table in {
        "verification": report.table,
        "verdicts": report.verdicts,
        "branches": report.branches,
    }.items():
        table = table.drop(columns="seconds", errors="ignore")
        columns = {column: kind_of(table[column].tolist()) for column in table.columns}
        folder.keep_table(name, columns, table.to_dict("records"))
    folder.keep_document(DETAILS, {"counterexamples": list(map(str, report.counterexamples))})
    for number, example in enumerate(report.counterexamples, 1):
        draft = folder.path / f".counterexample-{number}.draft"
        example.save(draft)
        draft.replace(folder.path / f"counterexample-{number}.json")
    folder.manifest |= {"passed": report.passed, "tolerance": SETTINGS.slot_gap}
    folder.finish()
