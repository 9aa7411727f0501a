"""The text format in which Octave saves by default."""

import io
import math
import re
from collections.abc import Iterator

import numpy as np

from cvxsched.arrays import Array
from cvxsched.errors import InputError
from cvxsched.io.traces import limits
from cvxsched.io.traces.variables import chosen_variable

Entries = Iterator[tuple[str, str, str]]  # the name, the type and the text of each value, nested ones too
_NUMERIC = re.compile(r"(?:(?:float|bool|u?int\d+) )?(?:matrix|scalar)|bool")


def load_octave(text: str, variable: str | None) -> tuple[str, Array]:
    parts = re.split(r"^# name: (\S+)\s+# type: (?:global )?(.*?)\r?$", text, flags=re.M)
    entries = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    found = dict(field for name, kind, body in entries for field in _fields(name, kind, body, entries))
    name = chosen_variable(variable, {name: _shape(body) if body else None for name, body in found.items()})
    body, shape = found[name], _shape(found[name])
    limits.check_array_size(shape, f"variable {name!r}")
    values = np.loadtxt(io.StringIO(body.replace("NA", "nan")), skiprows=3 if "# ndims" in body else 0)
    if values.size != math.prod(shape):
        raise InputError(f"variable {name!r} is cut short. Save it again.")
    return name, values.reshape(shape, order="F" if "# ndims" in body else "C")


def _shape(body: str) -> tuple[int, ...]:
    sizes = re.match(r"\s*(?:# ndims: \d+\s+(.*)|# rows: (\d+)\s+# columns: (\d+))", body)
    return tuple(map(int, " ".join(sizes.groups("")).split())) if sizes else (1, 1)


def _fields(name: str, kind: str, body: str, entries: Entries) -> Iterator[tuple[str, str]]:
    """The text of each array within a value, or "" for anything else. Takes its members from `entries`."""
    if kind == "cell":
        for index in range(math.prod(_shape(body))):
            yield from _fields(f"{name}{{{index + 1}}}", *next(entries)[1:], entries)
    elif "string" not in kind and (length := re.search(r"# length: (\d+)", body)):
        for _ in range(int(length[1])):
            field, *value = next(entries)
            yield from _fields(f"{name}.{field}", value[0], value[1], entries)
    else:
        yield name, body if _NUMERIC.fullmatch(kind) else ""
