"""The error for constraints that cannot hold together."""

from collections.abc import Mapping, Sequence

from cvxsched.arrays import Array
from cvxsched.conic.conflict import conflict
from cvxsched.conic.form import Conic
from cvxsched.errors import InfeasibleError


def infeasibility(
    problem: str,
    conic: Conic,
    rows: Mapping[str, Sequence[Array]],
    ray: Array | None,
    first_slot: int = 0,
    timeless: Sequence[str] = (),
    row_word: str = "slot",
) -> InfeasibleError:
    """`rows` holds each named constraint's rows, with a leading axis of slots unless it is `timeless`."""
    found = conflict(conic, {name: group for name, group in rows.items() if not name.endswith(" range")}, ray)
    places = []
    for name, index in found.items():
        words = [] if name in timeless else [f"{row_word} {first_slot + index[0]}"]
        words += [f"device {i}" for i in (index if name in timeless else index[1:])[:1]]
        places.append(repr(name) + (f" ({', '.join(words)})" if words else ""))
    cause = "cannot hold together" if len(places) > 1 else "cannot hold within the decisions' ranges"
    return InfeasibleError(
        f"{problem} is infeasible: {' and '.join(places) or 'its constraints'} {cause}. "
        "Slots and devices count from 0. Loosen one of them, or limit its cs.average() instead.",
        tuple(found),
    )
