"""The choice of one variable or sheet among those of a file."""

import re
from collections.abc import Collection, Mapping

from cvxsched.errors import InputError, unknown_name
from cvxsched.io.traces.columns import listing


def named_variable(wanted: str, names: Collection[str], kind: str) -> str:
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if wanted not in names and len(alike) != 1:
        raise unknown_name(kind, wanted, list(names)[:50])
    return wanted if wanted in names else alike[0]


def has_arrays(shapes: Mapping[str, tuple[int, ...] | None]) -> bool:
    return any(shape and min(shape) > 0 and max(shape) > 1 for shape in shapes.values())


def chosen_variable(wanted: str | None, shapes: Mapping[str, tuple[int, ...] | None]) -> str:
    """The variable or field to read. `shapes` has None for whatever is not a plain array of numbers."""
    within = {
        name: shape for name, shape in shapes.items() if re.match(f"{re.escape(wanted or '')}[.({{]", name)
    }
    if wanted is not None and (wanted in shapes or not within):
        name = named_variable(wanted, shapes, "variable")
        if shapes[name] is None:
            raise InputError(f"variable {name!r} is not a plain array of numbers. Save the trace as one.")
        return name
    arrays = {
        name: shape for name, shape in (within or shapes).items() if shape is not None and 0 not in shape
    }
    # Scalars beside one array are its parameters.
    candidates = [name for name, shape in arrays.items() if max(shape, default=1) > 1] or list(arrays)
    if not candidates:
        raise InputError(f"it holds no plain array of numbers, only {listing(list(shapes)) or 'a header'}.")
    if len(candidates) > 1:
        found = ", ".join(f"{name} ({' x '.join(map(str, arrays[name]))})" for name in candidates[:20])
        raise InputError(f"it holds several arrays: {found}. Pick one, as in variable={candidates[0]}.")
    return candidates[0]
