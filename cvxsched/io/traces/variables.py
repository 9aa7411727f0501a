"""The choice of one variable or sheet among those of a file."""

import math
import re
from collections.abc import Collection, Mapping

from cvxsched.errors import InputError, unknown_name
from cvxsched.io.traces.columns import is_index_name, listing

Shape = tuple[int, ...] | None  # None for what cannot be read, though it may hold numbers
Shapes = Mapping[str, Shape]
NO_NUMBERS = (0,)  # the shape given to text, dates and functions


def named_variable(wanted: str, names: Collection[str], kind: str) -> str:
    alike = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if wanted not in names and len(alike) != 1:
        raise unknown_name(kind, wanted, list(names)[:50])
    return wanted if wanted in names else alike[0]


def chosen_variable(wanted: str | None, shapes: Shapes) -> str:
    """The variable or field to read. One that cannot be read is never passed over for another."""
    within = {
        name: shape for name, shape in shapes.items() if re.match(f"{re.escape(wanted or '')}[.({{]", name)
    }
    if wanted is not None and (wanted in shapes or not within):
        name = named_variable(wanted, shapes, "variable")
        if shapes[name] in (None, NO_NUMBERS):
            raise InputError(f"variable {name!r} is not a plain array of numbers. Save the trace as one.")
        return name
    offered = within or shapes
    arrays = {name: shape for name, shape in offered.items() if shape is not None and 0 not in shape}
    # Scalars beside one array are its parameters.
    candidates = [name for name, shape in arrays.items() if max(shape, default=1) > 1] or list(arrays)
    if not candidates:
        raise InputError(f"it holds no plain array of numbers, only {listing(list(shapes)) or 'a header'}.")
    found = ", ".join(f"{name} ({' x '.join(map(str, arrays[name]))})" for name in candidates[:20])
    if len(candidates) > 1:
        raise InputError(f"it holds several arrays: {found}. Pick one, as in variable={candidates[0]}.")
    if unread := [name for name, shape in offered.items() if shape is None and not is_index_name(name)]:
        raise InputError(
            f"it holds {found}, and {listing(unread)}, which cannot be read. "
            f"Give variable={candidates[0]} if that is the trace, or save the trace as a plain array."
        )
    return candidates[0]


def without_settings(shapes: Shapes) -> Shapes:
    """Structs and cells are settings if all of them together hold less than a plain array beside them."""
    sizes = {name: math.prod(shape) for name, shape in shapes.items() if shape is not None}
    nested = {name for name in sizes if re.search("[.({]", name)}
    plain = [size for name, size in sizes.items() if name not in nested and not is_index_name(name)]
    if sum(sizes[name] for name in nested) >= max(plain, default=0):
        return shapes
    return {name: shape for name, shape in shapes.items() if name not in nested}
