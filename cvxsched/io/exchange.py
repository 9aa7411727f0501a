"""Verification by file, for solvers in other languages: export the cases, and read the answers back.

The cases are made again from the seed when the answers come back. Each carries a checksum, which its answer
must repeat, so that answers are never judged against other cases. Where the cases come out otherwise, those
of the exported file are taken.
"""

import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cvxsched.declaration.trace import whole_number
from cvxsched.errors import InputError
from cvxsched.io.exported import exports_beside
from cvxsched.io.traces import read_trace
from cvxsched.io.traces.shapes import dense
from cvxsched.model.system import System
from cvxsched.verification.candidates import Candidate, plain_parameters
from cvxsched.verification.cases import CaseMaker, Cases
from cvxsched.verification.draws import Draws, Subject
from cvxsched.verification.judge import NO_SOLUTION, judge_of
from cvxsched.verification.problems import drawn
from cvxsched.verification.verify import MOST_CASES, Report, judged

_TEMPLATE = """\
% Answers for {title}. Run this in MATLAB or Octave, then verify with --answers answers.mat.
load('{file}');
answers = cell(numel(cases), 1);
for k = 1:numel(cases)
    c = cases{{k}};  % {contents}
    a = struct('checksum', c.checksum);
    try
        % Replace these lines by your solver.
{lines}
    catch problem
        a.error = problem.message;
    end
    answers{{k}} = a;
end
save('answers.mat', 'answers', '-v7');
"""
_RESERVED = ("checksum", "error", "infeasible")


@dataclass(frozen=True)
class _Exchange:
    """What is sent and what must come back, for a slot problem and for a plain one alike."""

    problem: str
    title: str
    contents: str
    sets: Sequence[Cases | Draws]
    records: list[dict[str, Any]]
    shapes: dict[str, tuple[int, ...]]  # of the decisions
    lines: list[str]  # of the script, one a decision


def _identifier(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII)


def _is_mat(path: Path) -> bool:
    if path.suffix.lower() not in (".mat", ".csv"):
        raise InputError(f"{path}: cases and answers are exchanged as .mat or .csv files.")
    return path.suffix.lower() == ".mat"


def _record(case: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    numbers = np.concatenate([np.zeros(0), *(np.ravel(value) for value in case.values())])
    with np.errstate(over="ignore"):
        digits = numbers.astype(np.complex64 if np.iscomplexobj(numbers) else np.float32).tobytes()
    record = {"checksum": float(zlib.crc32(digits) % 90_000 + 10_000), **case, **parameters}
    return {
        _identifier(k): v if isinstance(v, str) else np.asarray(v, complex if np.iscomplexobj(v) else float)
        for k, v in record.items()
    }


def _line(name: str, shape: tuple[int, ...], given: Mapping[str, tuple[int, ...]], remark: str) -> str:
    like = next((key for key, other in given.items() if other == shape), None)
    zero = f"zeros(size(c.{_identifier(like)}))" if like and shape else "0"
    return f"        a.{_identifier(name)} = {zero};  % {remark}"


def _of_system(system: System, problem: str, count: int, seed: int, vary: bool) -> _Exchange:
    count = whole_number("cases", count, 1, MOST_CASES)
    sets, records = CaseMaker(system, seed, count).cases(problem, count, vary), []
    for cases in sets:
        parameters = plain_parameters(cases.system)
        records += [
            _record({name: value[row] for name, value in cases.values.items()}, parameters)
            for row in range(len(cases))
        ]
    shapes = {name: system.shapes[name] for name in judge_of(sets[0].system, problem).model.variables}
    given, lines = {key: system.shapes[key] for key in (*system.inputs, *system.queues)}, []
    for name, shape in shapes.items():
        optional = "; left out, it is as much as the constraints allow" if system.decisions[name].fill else ""
        lines.append(_line(name, shape, given, f"{system.unit(name) or 'no unit'}{optional}"))
    contents = "inputs, queue levels, prices and parameters, in SI; devices run along a row"
    return _Exchange(problem, f"{problem} of {system.name}", contents, sets, records, shapes, lines)


def _of_subject(subject: Subject, count: int, seed: int, as_table: bool) -> _Exchange:
    draws = drawn(subject, count, seed)
    first = draws.rows[0]
    variables, given = subject.problem(first)[1], {name: value.shape for name, value in first.items()}
    _refuse_clashes(first)
    _refuse_clashes(variables)
    if as_table and (
        any(variable.is_complex() for variable in variables.values())
        or any(np.iscomplexobj(value) for row in draws.rows for value in row.values())
        or any([(k, v.shape) for k, v in row.items()] != list(given.items()) for row in draws.rows)
    ):
        raise InputError("A table holds only real cases of one size. Exchange these as a .mat file.")
    shapes = {name: variable.shape for name, variable in variables.items()}
    lines = [
        _line(name, shape, given, f"of size {shape or 1} in the first case") for name, shape in shapes.items()
    ]
    lines.append("        % For a case that has no feasible point, set a.infeasible = true.")
    records = [_record(row, {}) for row in draws.rows]
    contents = f"{', '.join(map(_identifier, first))}; vectors are rows"
    return _Exchange(subject.name, subject.name, contents, [draws], records, shapes, lines)


def _refuse_clashes(names: Iterable[str]) -> None:
    taken = set(_RESERVED)
    for name in names:
        if _identifier(name) in taken or not _identifier(name)[:1].isalpha():
            raise InputError(f"The name {name!r} cannot be exchanged with MATLAB. Choose another.")
        taken.add(_identifier(name))


def _exchange(
    source: System | Subject, problem: str, count: int, seed: int, vary: bool, path: Path
) -> _Exchange:
    """A table has one width, so CSV cases keep the system's parameters."""
    if isinstance(source, Subject):
        return _of_subject(source, count, seed, as_table=not _is_mat(path))
    return _of_system(source, problem, count, seed, _is_mat(path) and vary)


def _columns(name: str, shape: tuple[int, ...]) -> list[str]:
    return ["_".join([_identifier(name), *(str(i + 1) for i in index)]) for index in np.ndindex(shape)]


def export_cases(
    source: System | Subject, problem: str, count: int, seed: int, vary: bool, path: Path
) -> str:
    """Write the cases. Returns what to do next."""
    exchange = _exchange(source, problem, count, seed, vary, path)
    if not _is_mat(path):
        import pandas as pd

        numbers = [{k: v for k, v in record.items() if not isinstance(v, str)} for record in exchange.records]
        header = [column for name, value in numbers[0].items() for column in _columns(name, value.shape)]
        pd.DataFrame(
            [np.concatenate(list(row.values()), axis=None) for row in numbers], columns=header
        ).to_csv(path, index=False)
        shown = [
            f"{c[0]} ... {c[-1]}" if len(c := _columns(name, shape)) > 1 else c[0]
            for name, shape in exchange.shapes.items()
        ]
        headers = ", ".join(["checksum", *shown])
        return f"Answer with one row a case, in order and to 12 digits or more, under: {headers}."
    from scipy.io import savemat

    cells = np.empty((len(exchange.records), 1), dtype=object)
    cells[:, 0] = exchange.records
    savemat(path, {"cases": cells}, long_field_names=True, do_compression=True)
    script = path.with_name(f"answer_{_identifier(path.stem)}.m")
    if not script.exists():
        file, lines = path.name.replace("'", "''"), "\n".join(exchange.lines)
        text = _TEMPLATE.format(title=exchange.title, contents=exchange.contents, file=file, lines=lines)
        script.write_text(text, encoding="utf-8")
    return f"Put your solver into {script.name}, and run it."


def verify_answers(
    source: System | Subject, problem: str, count: int, seed: int, vary: bool, path: Path
) -> Report:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    exchange = _exchange(source, problem, count, seed, vary, path)
    answers = _mat_answers(path) if _is_mat(path) else _csv_answers(path, exchange.shapes)
    again = "Give the scenario, --set, --problem, --cases and --seed of the export, and answer in order."
    if len(answers) != count:
        raise InputError(f"{path} holds {len(answers):,} answers for {count:,} cases. {again}")
    checksums = [answer.pop("checksum", []) for answer in answers]
    k = _first_mismatch(exchange.records, checksums)
    if k and not (isinstance(source, System) and _take_exported_cases(exchange, source, path, checksums)):
        raise InputError(
            f"{path}: answer {k} does not carry the checksum of case {k}. {again} "
            "Keep the exported file in the same folder as the answers."
        )
    names = {_identifier(name): name for name in exchange.shapes}

    def decided(answer: dict[str, Any]) -> Any:
        if "error" in answer:
            return RuntimeError(answer["error"])
        if isinstance(source, Subject) and np.any(answer.pop("infeasible", False)):
            return NO_SOLUTION
        return {names.get(key, key): value for key, value in answer.items()}

    in_order = map(decided, answers)
    by_set = {id(cases): [next(in_order) for _ in range(len(cases))] for cases in exchange.sets}
    candidate = Candidate(path.name, lambda cases: by_set[id(cases)], reusable=False)
    return judged([(exchange.problem, [candidate], exchange.sets)])


def _first_mismatch(records: Sequence[Mapping[str, Any]], checksums: Sequence[Any]) -> int:
    """Counted from 1, or 0 if there is none."""
    same = [np.array_equal(np.ravel(c), [r["checksum"]]) for r, c in zip(records, checksums, strict=True)]
    return 0 if all(same) else same.index(False) + 1


def _take_exported_cases(exchange: _Exchange, system: System, answers: Path, checksums: list[Any]) -> bool:
    """Put the exported cases in place of those made again, if they are of the same parameters and seed."""
    rows = [(cases, row) for cases in exchange.sets if isinstance(cases, Cases) for row in range(len(cases))]
    for exported in exports_beside(answers, exchange.records):
        states, same_parameters, same_draws = [], True, False
        for (cases, _), theirs, ours in zip(rows, exported, exchange.records, strict=True):
            states.append({name: theirs[_identifier(name)] for name in cases.values})
            parameters = theirs.keys() - {"checksum", *map(_identifier, cases.values)}
            same_parameters &= all(np.allclose(theirs[key], ours[key], 1e-12, 0) for key in parameters)
            # An input at zero or at its limit is the same for any seed.
            drawn_inputs = [
                key
                for key, spec in zip(map(_identifier, system.inputs), system.inputs.values(), strict=True)
                if np.any((ours[key] != 0) & (ours[key] != spec.most))
            ]
            same_draws |= any(np.allclose(theirs[key], ours[key], 1e-12, 0) for key in drawn_inputs)
        if (
            same_parameters
            and same_draws
            and not _first_mismatch([_record(s, {}) for s in states], checksums)
        ):
            for (cases, row), state in zip(rows, states, strict=True):
                for name, value in state.items():
                    cases.values[name][row] = value
            return True
    return False


def _mat_answers(path: Path) -> list[dict[str, Any]]:
    from scipy.io import loadmat

    try:
        answers = loadmat(path, simplify_cells=True, variable_names=["answers"])["answers"]
        listed = [answers] if isinstance(answers, dict) else answers
        return [{name: _dense(value) for name, value in dict(answer).items()} for answer in listed]
    except MemoryError:
        raise
    except Exception as error:  # SciPy raises many types on a file that is not what it expects
        raise InputError(
            f"{path} must hold a cell array of structs named answers, saved with '-v7' "
            f"({type(error).__name__}: {error})."
        ) from None


def _dense(value: Any) -> Any:
    """CVX leaves a variable sparse if most of it is zero."""
    return np.squeeze(dense(value, "an answer")) if hasattr(value, "toarray") else value


def _csv_answers(path: Path, wanted: Mapping[str, tuple[int, ...]]) -> list[dict[str, Any]]:
    shapes = {"checksum": (), **wanted}
    columns = {_identifier(name): _columns(name, shape) for name, shape in shapes.items()}
    picked = [column for group in columns.values() for column in group]
    table = read_trace(
        path, columns=picked, name="the answers", nonneg=False, loss=False, time=False, transpose=False
    )
    parts = np.split(table, np.cumsum([len(group) for group in columns.values()])[:-1], axis=1)
    return [
        {
            name: part[row].reshape(shape)
            for name, part, shape in zip(columns, parts, shapes.values(), strict=True)
        }
        for row in range(len(table))
    ]
