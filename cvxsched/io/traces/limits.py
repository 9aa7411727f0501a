"""Size limits, far above real use, checked before the memory is spent."""

import math
from collections.abc import Sequence

from cvxsched.errors import InputError

MAX_SLOTS = 10_000_000
MAX_READINGS = 25_000_000  # rows of a log, which has several a slot
MAX_VALUES = 100_000_000
MAX_COLUMNS = 1_000_000
MAX_TRANSPOSED_CELLS = 25_000_000  # a table is turned as Python objects, at about 70 bytes a cell
MAX_BYTES = 2**30
MAX_LINE_LENGTH = 2**25
MAX_WORKBOOK_PART_BYTES = 2**26  # openpyxl holds every part but the sheets in memory


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} exceed the limit of {limit:,}. Save only the part that you need.")


def most_rows(is_log: bool) -> int:
    return MAX_READINGS if is_log else MAX_SLOTS


def check_array_size(shape: Sequence[int], what: str, is_log: bool = False) -> None:
    sizes = [int(size) for size in shape]
    check_count(math.prod(sizes), MAX_VALUES, f"values in {what}")
    check_count(max(sizes, default=0), most_rows(is_log), f"rows or columns in {what}")
