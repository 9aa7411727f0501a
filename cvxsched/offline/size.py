"""How large a conic problem over many slots will be, known before it is built."""

import math

from cvxsched.declaration.trace import TRAINING, draw
from cvxsched.errors import InputError
from cvxsched.model.relaxation import at_ratio, relaxation
from cvxsched.model.system import System
from cvxsched.offline.models import Averaged
from cvxsched.settings import SETTINGS

_MOST_ROWS_A_VALUE = 200


def rows_a_slot(system: System, for_path: bool = False) -> float:
    """As Clarabel is given them, or the interior path."""

    def counted() -> tuple[float, float]:
        if system.size > SETTINGS.one_solve_rows / 4:  # too large even to count
            return 4.0 * system.size, 4.0 * system.size
        linear = at_ratio(system, 1.0, 0.0) if system.ratio else system
        slots = 8 if system.size < 20_000 else 2
        conic = Averaged(relaxation(linear).system, draw(system, slots, 0, TRAINING)).conic
        levels = 3 * sum(math.prod(system.shapes[name]) for name in system.queues)
        return conic.rows_with_inner_cones / slots + levels, len(conic.shift) / slots + levels

    return system.cached("rows a slot", counted)[for_path]


def fits(system: System, slots: int, rows: float = math.inf) -> bool:
    """Counting rows takes a compilation, which a problem of a few values is spared."""
    rows = min(rows, SETTINGS.one_solve_rows)
    return slots * system.size * _MOST_ROWS_A_VALUE <= rows or slots * rows_a_slot(system) <= rows


def slots_within(system: System, rows: float = math.inf) -> int:
    """How many slots give a solver about this many rows."""
    return max(1, int(min(rows, SETTINGS.one_solve_rows) / rows_a_slot(system)))


def refuse_too_large(system: System, slots: int, problem: str, fewer: str) -> None:
    """`fewer` says how to ask for fewer slots."""
    if not fits(system, slots):
        rows, fit = slots * rows_a_slot(system), int(SETTINGS.one_solve_rows / rows_a_slot(system))
        remedy = f"{fewer.format(fit)}, or fewer devices" if fewer and fit >= 2 else "fewer devices"
        raise InputError(
            f"{problem} would have about {float(f'{rows:.2g}'):,.0f} rows. The limit is "
            f"{SETTINGS.one_solve_rows:,}, which keeps a solve within 2 GB of memory. Use {remedy}."
        )
