"""The text format in which Octave saves by default."""

import io
import math
import re
from collections.abc import Iterator

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.variables import NO_NUMBERS, Shape, chosen_variable

Entries = Iterator[tuple[str, str, str]]  # the name, the type and the text of each value, nested ones too
_NUMERIC = re.compile(r"(?:(?:sparse|float|complex|bool|u?int\d+) )*(?:matrix|scalar)|bool")


def load_octave(text: str, variable: str | None) -> tuple[str, Array]:
    parts = re.split(r"^# name: (\S+)\s+# type: (?:global )?(.*?)\r?$", text, flags=re.M)
    entries = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    found = {name: (kind, body) for entry in entries for name, kind, body in _fields(*entry, entries)}
    name = chosen_variable(variable, {name: _offered_shape(*value) for name, value in found.items()})
    kind, body = found[name]
    shape = _shape(body)
    limits.check_array_size(shape, f"variable {name!r}")
    lines = re.sub(r"# ndims: \d+\s+.*|[()]", "", body).replace(",", " ").replace("NA", "nan")
    stored = re.search(r"# nnz: (\d+)", body)  # a sparse matrix has a row and a column before each value
    count = int(stored[1]) if stored else math.prod(shape)
    width = (2 if "complex" in kind else 1) + (2 if stored else 0)
    numbers = np.loadtxt(io.StringIO(lines)) if count else np.zeros(0)
    if numbers.size != count * width:
        raise InputError(f"variable {name!r} is cut short. Save it again.")
    numbers = numbers.reshape(count, width)
    values = numbers[:, -2] + 1j * numbers[:, -1] if "complex" in kind else numbers[:, -1]
    if stored:
        from scipy.sparse import coo_array

        return name, coo_array((values, tuple(numbers[:, :2].T.astype(int) - 1)), shape).toarray()
    return name, values.reshape(shape, order="F" if "# ndims" in body else "C")


def _offered_shape(kind: str, body: str) -> Shape:
    if re.search("string|function|null_matrix", kind):
        return NO_NUMBERS
    return _shape(body) if _NUMERIC.fullmatch(kind) else None


def _shape(body: str) -> tuple[int, ...]:
    sizes = re.match(r"\s*(?:# ndims: \d+\s+(.*)|(?:# nnz: \d+\s+)?# rows: (\d+)\s+# columns: (\d+))", body)
    return tuple(map(int, " ".join(sizes.groups("")).split())) if sizes else (1, 1)


def _fields(name: str, kind: str, body: str, entries: Entries) -> Entries:
    """A value, or all the values within it. Takes its members from `entries`."""
    if kind == "cell":
        for index in range(math.prod(_shape(body))):
            yield from _fields(f"{name}{{{index + 1}}}", *next(entries)[1:], entries)
    elif "string" not in kind and (length := re.search(r"# length: (\d+)", body)):
        for _ in range(int(length[1])):
            field, *value = next(entries)
            yield from _fields(f"{name}.{field}", value[0], value[1], entries)
    else:
        yield name, kind, body
