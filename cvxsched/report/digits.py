"""Numbers as text, with no more digits than they deserve."""

import math
from typing import Any

import numpy as np

_PREFIXES = {-12: "p", -9: "n", -6: "µ", -3: "m", 3: "k", 6: "M", 9: "G"}


def number(value: Any, digits: int = 5) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        if math.isnan(value):
            return "-"
        value = float(f"{value:.{digits}g}") if digits < 5 else value
        return f"{value:,.0f}" if 10 ** min(digits, 4) <= abs(value) < 1e10 else f"{value:.{digits}g}"
    if isinstance(value, list):
        return ", ".join(map(number, value[:24])) + ", ..." * (len(value) > 24)
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else str(value)


def power_of(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def to_place(values: list[float], place: int) -> list[str]:
    """Finite values, each rounded to a multiple of 10 ** place."""
    values = [round(value, -place) + 0.0 for value in values]
    size = max(map(abs, values))
    if not size:
        return ["0"] * len(values)
    if place >= -8 and size < 1e10:
        return [f"{value:,.{max(-place, 0)}f}" for value in values]
    power = power_of(size)
    return [f"{value / 10.0**power:.{max(power - place, 0)}f}e{power:+03d}" for value in values]


def plus_minus(mean: float, half: float, place: int | None = None) -> str:
    """The digits stop at the second one of `half`, or at 10 ** `place` if that comes first."""
    if not math.isfinite(mean):
        return number(mean)
    if not 0 < half < math.inf:
        return number(mean) if place is None else to_place([mean], place)[0]
    own = power_of(float(f"{half:.1e}")) - 1
    if place is None and abs(mean) >= 10.0 ** (own + 8):  # the runs differ only by rounding
        return f"{number(mean)} ± {half:.1e}"
    if place is not None and own < place:
        own, half = place, math.ceil(half / 10.0**place) * 10.0**place  # never narrower than it is
    return " ± ".join(to_place([mean, half], own))


def interval(row: dict[str, Any], divisor: float = 1.0) -> str:
    """A row of means, such as one of the summary. A lopsided interval is given by its longer side."""
    half = max(row["high"] - row["mean"], row["mean"] - row["low"])
    return plus_minus(row["mean"] / divisor, half / divisor)


def prefixed(unit: str, values: Any) -> tuple[float, str]:
    """A divisor and its unit, such as 1000 and kbit, that keep numbers short."""
    largest = float(np.max(np.abs(values), where=np.isfinite(values), initial=0.0))
    power = 3 * math.floor(math.log10(largest / 2) / 3) if largest > 1e-30 else 0
    if unit not in ("bit", "bit/s", "J", "W", "Hz", "s") or power not in _PREFIXES:
        return 1.0, unit
    return 10.0**power, _PREFIXES[power] + unit


def share(part: float) -> str:
    return f"{part:.1%}" if math.isfinite(part) else "-"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
