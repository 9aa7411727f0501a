"""Values as JSON."""

import math
from collections.abc import Mapping
from typing import Any


def plain(value: Any, name_infinity: bool = False) -> Any:
    """JSON's types only. What is not a finite number becomes null, or text such as "inf"."""
    if hasattr(value, "to_dict"):
        value = value.to_dict("records") if value.ndim == 2 else value.to_dict()
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(entry, name_infinity) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry, name_infinity) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return str(value) if name_infinity else None
    return value
