"""Values with units, such as "0.2 MHz" or "-174 dBm/Hz", taken to SI."""

import re
from functools import cache
from typing import Any

import numpy as np

from cvxsched.errors import InputError

_VALUE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?inf(?:inity)?|nan)\s*(.*)", re.I | re.S)
_DECIBEL = re.compile(r"db(m|w|i|)\s*(/.*)?", re.I)
_DECIBEL_REFERENCE = {"m": "mW", "w": "W", "i": "1", "": "1"}
# Pint evaluates arithmetic, so only products of named units with small powers reach it.
_FACTOR = r"(?:1|[^\W\d]+|%)(?:\s*(?:\^|\*\*)\s*-?\d)?"
_PLAIN_UNIT = re.compile(rf"/?\s*{_FACTOR}(?:(?:\s*[*/·]\s*|\s+){_FACTOR}){{0,6}}")
_SPELLINGS = {
    "Kbit": "kbit",
    "Kbps": "kbps",
    "KHz": "kHz",
    "Kb": "kbit",
    "kb": "kbit",
    "Mb": "Mbit",
    "Gb": "Gbit",
}
_SPELLINGS |= {"b": "bit", "mhz": "MHz", "khz": "kHz", "ghz": "GHz", "hz": "Hz", "cycles": "cycle"}
_SPELLINGS |= {"mbit": "Mbit", "mbps": "Mbps"}  # nobody means millibits


@cache
def _registry() -> Any:
    import pint

    # Pint's own table has no dimension for bits and reads a cycle as an angle, which would hide mistakes.
    registry: Any = pint.UnitRegistry(None)
    prefixes = {"femto": ("f", -15), "pico": ("p", -12), "nano": ("n", -9), "micro": ("u- = µ- = μ", -6)}
    prefixes |= {"milli": ("m", -3), "centi": ("c", -2), "kilo": ("k", 3), "mega": ("M", 6), "giga": ("G", 9)}
    registry.load_definitions(
        [f"{name}- = 1e{power} = {symbol}-" for name, (symbol, power) in prefixes.items()]
        + [
            "second = [time] = s = sec",
            "meter = [length] = m = metre",
            "joule = [energy] = J",
            "bit = [data]",
            "cycle = [cycles]",
            "minute = 60 * second = min",
            "hour = 3600 * second = h",
            "watt = joule / second = W",
            "watt_hour = watt * hour = Wh",
            "hertz = 1 / second = Hz",
            "byte = 8 * bit = B",
            "bps = bit / second",
            "percent = 0.01",
            "linear = 1",
            "slot = 1",
        ]
    )
    return registry


def _parse(unit: str) -> Any:
    text = unit.strip() or "1"
    if (
        len(text) <= 40
        and not re.search(r"\b(nan|inf|infinity)\b", text, re.I)
        and _PLAIN_UNIT.fullmatch(text)
    ):
        text = re.sub(
            r"[^\W\d]+", lambda word: _SPELLINGS.get(word[0], word[0]), text.replace("%", "percent")
        )
        registry = _registry()  # outside the `try`, so that a broken install is not blamed on the unit
        try:
            return registry.Quantity("1" + text if text.startswith("/") else text)
        except Exception:  # pint raises many unrelated types on text that it cannot read
            pass
    raise InputError(f"{unit!r} is not a known unit. Examples: MHz, mW, dBm, dB, ms, kbit, Mbit/s, mJ.")


def is_unit(unit: str) -> bool:
    try:
        _parse(_split_decibel(unit)[1])
    except InputError:
        return False
    return True


def is_decibel(unit: str) -> bool:
    return _split_decibel(unit)[0]


def _split_decibel(unit: str) -> tuple[bool, str]:
    match = _DECIBEL.fullmatch(unit.strip())
    return (True, _DECIBEL_REFERENCE[match[1].lower()] + (match[2] or "")) if match else (False, unit)


def convert(values: Any, unit: str, to: str) -> Any:
    """`values` given in `unit`, in the SI unit `to`. An empty unit is a pure number."""
    decibel, linear_unit = _split_decibel(unit)
    factor = 1.0
    if linear_unit.strip() != to:
        given, wanted = _parse(linear_unit), _parse(to)
        if given.dimensionality != wanted.dimensionality:
            raise InputError(f"the unit {unit!r} has the wrong dimension; expected {to or 'a pure number'}.")
        factor = float(f"{(given / wanted).to_base_units().magnitude:.15g}")
    with np.errstate(over="ignore"):
        linear = np.power(10.0, np.divide(values, 10)) if decibel else values
        # Dividing by 1000 rounds correctly where multiplying by 0.001 does not.
        inverse = float(f"{1 / factor:.15g}")
        return linear / inverse if factor < 1 and inverse.is_integer() else linear * factor


def quantity(text: str, to: str) -> float:
    """The number in `text` in the SI unit `to`. A bare number is taken as SI."""
    match = _VALUE.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if not match or match[2].startswith((",", ".")):
        example = f"'2.5 {to}'" if to else "2.5"
        raise InputError(f"{text!r} is not a number. Write it like {example}, with a decimal point.")
    return float(convert(float(match[1]), match[2], to)) if match[2] else float(match[1])
