"""The messages for a width or an orientation that does not fit."""

from cvxsched.errors import InputError
from cvxsched.io.traces.columns import listing
from cvxsched.io.traces.options import Request

_LONG = "If a column names each row's device, give by=NAME."


def wrong_width(rows: int, labels: list[str], first: int, request: Request) -> InputError:
    width = request.width or 0
    found = f"{len(labels)} column(s)" + (f" ({listing(labels)})" if any(labels) else "")
    if request.columns is not None:
        return InputError(f"columns= picks {found}, but the input needs {width}. {_LONG}")
    if rows == width and not request.transpose:
        fix = "Devices and slots may be swapped: if each column is a slot, give transpose=true."
    elif rows == width:
        fix = "Try it without transpose=true."
    elif len(labels) > width:
        example = f"{first + 1}-{first + width}" if width > 1 else "NAME" if any(labels) else first + 1
        fix = f"Pick them by name or position, as in columns={example}."
    else:
        fix = "Give one column a device, or change the number of devices."
        fix += f" {_LONG}"
    return InputError(f"it has {found}, but the input needs {width}. {fix}")


def check_not_square(shape: tuple[int, ...], request: Request) -> None:
    """Without names, nothing in a square file tells slots from devices."""
    unstated = request.transpose is None and request.columns is None and not request.is_log
    if unstated and len(set(shape)) == 1 and shape[0] > 1:
        raise InputError(
            f"it is {' x '.join(map(str, shape))}, so devices and slots may be swapped. "
            "Give transpose=false if each row is a slot, or transpose=true if each column is."
        )


def same_axes(found: tuple[int, ...], needed: tuple[int, ...] | None) -> bool:
    return needed is None or [size for size in found if size != 1] == [size for size in needed if size != 1]
