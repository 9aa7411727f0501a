"""Read exported cases back. A closed loop magnifies last digits, so another machine may meet other cases."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

Record = dict[str, Any]


def exports_beside(answers: Path, like: Sequence[Mapping[str, Any]]) -> Iterator[list[Record]]:
    """The records of each file of the same kind in the folder of `answers`, if shaped `like` these."""
    read = _mat_records if answers.suffix.lower() == ".mat" else _csv_records
    for path in sorted(answers.parent.glob(f"*{answers.suffix}")):
        try:
            yield [
                {name: np.reshape(found[name], np.shape(value)) for name, value in _numbers(record).items()}
                for found, record in zip(read(path, like), like, strict=True)
            ]
        except Exception:  # any other file, in whatever way its reader fails
            continue


def _numbers(record: Mapping[str, Any]) -> Record:
    return {name: value for name, value in record.items() if not isinstance(value, str)}


def _mat_records(path: Path, like: Sequence[Mapping[str, Any]]) -> list[Record]:
    from scipy.io import loadmat

    cases = loadmat(path, simplify_cells=True, variable_names=["cases"])["cases"]
    return [cases] if isinstance(cases, dict) else list(cases)


def _csv_records(path: Path, like: Sequence[Mapping[str, Any]]) -> list[Record]:
    sizes = {name: np.size(value) for name, value in _numbers(like[0]).items()}
    table = np.loadtxt(path, delimiter=",", skiprows=1, max_rows=len(like), ndmin=2)
    return [
        dict(zip(sizes, np.split(row, np.cumsum(list(sizes.values()))[:-1]), strict=True)) for row in table
    ]
