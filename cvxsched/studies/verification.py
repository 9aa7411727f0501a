"""A verification, stored in the same kind of folder as a study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cvxsched.io.folder import DETAILS, Folder
from cvxsched.io.tables import kind_of
from cvxsched.model.system import System
from cvxsched.settings import SETTINGS
from cvxsched.studies.identity import digest, identity_of, scenario_of, versions
from cvxsched.verification.draws import Subject
from cvxsched.verification.verify import Report


def folder_for(
    out: Path, source: System | Subject, options: Mapping[str, Any], solver: Any, file: Path | None
) -> Folder:
    """`file` holds answers, or a counterexample to replay."""
    folder, checked = Folder(out), [solver, file.read_bytes() if file and file.is_file() else None]
    identity = {"kind": "verification", **options, "the solver or its answers": digest(checked)}
    if isinstance(source, Subject):
        scenario = _plain_scenario(source)
        identity |= {"the model or its draws": digest([source.model, source.draw]), "versions": versions()}
    else:
        scenario, identity = scenario_of(source), identity | identity_of([source])
    manifest = {"kind": "verification", "scenario": scenario, **options, "versions": versions()}
    folder.open_for(manifest | {"identity": identity})
    return folder


def _plain_scenario(subject: Subject) -> dict[str, Any]:
    """A plain problem has none of the parts of a system."""
    empty: dict[str, Any] = {key: {} for key in ("parameters", "inputs", "queues")}
    empty |= {"user_constraints": [], "other_amendments": [], "utility_unit": ""}
    return {"system": subject.name, "description": (subject.model.__doc__ or "").strip(), **empty}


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
