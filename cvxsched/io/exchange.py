"""Verification by file, for solvers in other languages: export the cases, and read the answers back.

The cases are made again from the seed when the answers come back. Each carries a checksum, which its answer
must repeat, so that answers are never judged against other cases.
"""

import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cvxsched.errors import InputError
from cvxsched.io.traces import read_trace
from cvxsched.modeling.system import System
from cvxsched.modeling.trace import whole_number
from cvxsched.verification.candidates import Candidate, plain_parameters
from cvxsched.verification.cases import CaseMaker, Cases
from cvxsched.verification.judge import judge_of
from cvxsched.verification.verify import MOST_CASES, Report, judged

_TEMPLATE = """\
% Answers for {problem} of {system}. Run this in MATLAB or Octave, then verify with --answers answers.mat.
load('{file}');
answers = cell(numel(cases), 1);
for k = 1:numel(cases)
    c = cases{{k}};  % inputs, queue levels, prices and parameters, in SI; devices run along a row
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


def _identifier(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII)


def _is_mat(path: Path) -> bool:
    if path.suffix.lower() not in (".mat", ".csv"):
        raise InputError(f"{path}: cases and answers are exchanged as .mat or .csv files.")
    return path.suffix.lower() == ".mat"


def _cases(system: System, problem: str, count: int, seed: int, vary: bool, path: Path) -> list[Cases]:
    """A table has one width, so CSV cases keep the system's parameters."""
    count = whole_number("cases", count, 1, MOST_CASES)
    return CaseMaker(system, seed, count).cases(problem, count, vary and _is_mat(path))


def _records(sets: Sequence[Cases]) -> Iterator[dict[str, Any]]:
    for cases in sets:
        parameters = plain_parameters(cases.system)
        for row in range(len(cases)):
            case = {name: value[row] for name, value in cases.values.items()}
            digits = np.concatenate([np.ravel(value) for value in case.values()]).astype(np.float32).tobytes()
            record = {"checksum": float(zlib.crc32(digits) % 90_000 + 10_000), **case, **parameters}
            yield {
                _identifier(k): v if isinstance(v, str) else np.asarray(v, dtype=float)
                for k, v in record.items()
            }


def _columns(name: str, shape: tuple[int, ...]) -> list[str]:
    return ["_".join([_identifier(name), *(str(i + 1) for i in index)]) for index in np.ndindex(shape)]


def export_cases(system: System, problem: str, count: int, seed: int, vary: bool, path: Path) -> str:
    """Write the cases. Returns what to do next."""
    records = list(_records(_cases(system, problem, count, seed, vary, path)))
    wanted = list(judge_of(system, problem).model.variables)
    if not _is_mat(path):
        import pandas as pd

        numbers = [{k: v for k, v in record.items() if not isinstance(v, str)} for record in records]
        header = [column for name, value in numbers[0].items() for column in _columns(name, value.shape)]
        pd.DataFrame(
            [np.concatenate(list(row.values()), axis=None) for row in numbers], columns=header
        ).to_csv(path, index=False)
        shown = [
            f"{c[0]} ... {c[-1]}" if len(c := _columns(name, system.shapes[name])) > 1 else c[0]
            for name in wanted
        ]
        headers = ", ".join(["checksum", *shown])
        return f"Answer with one row a case, in order and to 12 digits or more, under: {headers}."
    from scipy.io import savemat

    cells = np.empty((len(records), 1), dtype=object)
    cells[:, 0] = records
    savemat(path, {"cases": cells}, long_field_names=True, do_compression=True)
    script, lines = path.with_name(f"answer_{_identifier(path.stem)}.m"), []
    for name in wanted:
        like = next(
            (key for key in (*system.inputs, *system.queues) if system.shapes[key] == system.shapes[name]),
            None,
        )
        zero = f"zeros(size(c.{_identifier(like)}))" if like and system.shapes[name] else "0"
        optional = "; left out, it is as much as the constraints allow" if system.decisions[name].fill else ""
        lines.append(f"        a.{_identifier(name)} = {zero};  % {system.unit(name) or 'no unit'}{optional}")
    if not script.exists():
        file = path.name.replace("'", "''")
        text = _TEMPLATE.format(problem=problem, system=system.name, file=file, lines="\n".join(lines))
        script.write_text(text, encoding="utf-8")
    return f"Put your solver into {script.name}, and run it."


def verify_answers(system: System, problem: str, count: int, seed: int, vary: bool, path: Path) -> Report:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    wanted = list(judge_of(system, problem).model.variables)
    answers = _mat_answers(path) if _is_mat(path) else _csv_answers(path, system, wanted)
    sets = _cases(system, problem, count, seed, vary, path)
    again = "Give the scenario, --set, --problem, --cases and --seed of the export, and answer in order."
    if len(answers) != count:
        raise InputError(f"{path} holds {len(answers):,} answers for {count:,} cases. {again}")
    for k, (record, answer) in enumerate(zip(_records(sets), answers, strict=True)):
        if not np.array_equal(np.ravel(answer.pop("checksum", [])), [record["checksum"]]):
            raise InputError(f"{path}: answer {k + 1} does not carry the checksum of case {k + 1}. {again}")
    names = {_identifier(name): name for name in wanted}
    decided = iter(
        RuntimeError(a["error"]) if "error" in a else {names.get(k, k): v for k, v in a.items()}
        for a in answers
    )
    by_set = {id(cases): [next(decided) for _ in range(len(cases))] for cases in sets}
    return judged([(problem, [Candidate(path.name, lambda cases: by_set[id(cases)], reusable=False)], sets)])


def _mat_answers(path: Path) -> list[dict[str, Any]]:
    from scipy.io import loadmat

    try:
        answers = loadmat(path, simplify_cells=True, variable_names=["answers"])["answers"]
        return [dict(answer) for answer in ([answers] if isinstance(answers, dict) else answers)]
    except Exception as error:  # SciPy raises many types on a file that is not what it expects
        raise InputError(
            f"{path} must hold a cell array of structs named answers, saved with '-v7' "
            f"({type(error).__name__}: {error})."
        ) from None


def _csv_answers(path: Path, system: System, wanted: Sequence[str]) -> list[dict[str, Any]]:
    shapes = {"checksum": (), **{name: system.shapes[name] for name in wanted}}
    columns = {_identifier(name): _columns(name, shape) for name, shape in shapes.items()}
    picked = [column for group in columns.values() for column in group]
    table = read_trace(path, columns=picked, name="the answers", nonneg=False, transpose=False)
    parts = np.split(table, np.cumsum([len(group) for group in columns.values()])[:-1], axis=1)
    return [
        {
            name: part[row].reshape(shape)
            for name, part, shape in zip(columns, parts, shapes.values(), strict=True)
        }
        for row in range(len(table))
    ]
