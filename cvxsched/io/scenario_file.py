"""Scenario files: a built-in system, its parameters and the sources of its inputs. They run no code."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.sampling import Fading, fading, uniform
from cvxsched.errors import InputError, unknown_name
from cvxsched.model.system import System
from cvxsched.systems import preset

MOST_BYTES = 16 * 2**20
_SECTIONS = ("system", "parameters", "inputs")
_SAMPLERS = {"fading": ("mean", "k_factor", "correlation"), "uniform": ("low", "high")}
_HINTS = {
    "[\u00a0\u202f]": "Replace the non-breaking space by a plain one.",
    "[\u2018\u2019\u201c\u201d\u201e]": 'Use straight quotation marks (").',
    r'=\s*"[^"]*\\': "Write a path with / or in single quotation marks.",
    r"=\s*[-+]?\d+,\d": "Write a decimal point, no commas of thousands, and a list as [1, 2].",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true or false in lower case.",
    r"=\s*[-+]?(\.\d|\d+\.(\D|$))": "Write a digit on both sides of the decimal point.",
    r"=\s*([-+]?[\d.]+([eE][-+]?\d+)?\s+[^\s#]|[^\W\d])": 'Put text and units in quotation marks: "0.2 MHz".',
}


@dataclass(frozen=True)
class Measured:
    """An input's rows from a file. Those made from rates hold for one length of slot."""

    rows: Array
    slot_length: float | None

    def in_slots_of(self, system: System) -> Array:
        return self.rows * (system.slot_length / self.slot_length) if self.slot_length else self.rows


def load_scenario(path: Path, changes: Mapping[str, Any]) -> System:
    if not path.is_file():
        raise InputError(f"There is no file {path}. `cvxsched init NAME` prints a scenario to start from.")
    try:
        document = _document(path)
        folder = path.absolute().parent
        return _built(
            document["system"], document["parameters"] | dict(changes), document["inputs"], folder, {}
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _text(path: Path) -> str:
    from cvxsched.io.traces.text import encoding_of

    try:
        if path.stat().st_size > MOST_BYTES:
            raise InputError("a scenario has at most 16 MiB. Keep measured rows in a trace file.")
        data = path.read_bytes()
        text = data.decode(encoding_of(data))
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    except UnicodeError:
        raise InputError("its text is damaged. Save it as UTF-8.") from None
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _document(path: Path) -> dict[str, Any]:
    text = _text(path)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1]
        shown = "".join(line).partition(" #")[0].strip()[:80]
        hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, shown)]
        hint = "This key is given twice." if "overwrite" in str(error) else "".join(hints[:1])
        raise InputError(f"it is not TOML: {error}, in {shown!r}. {hint}".strip()) from None
    for key in document:
        if key not in _SECTIONS:
            raise InputError(
                f"{unknown_name('key', key, _SECTIONS)} Parameters go below the line [parameters]; "
                "slots, runs, seed and policies are options of a command."
            )
    if not isinstance(document.get("system"), str):
        raise InputError('it must begin with the name of a built-in system, such as system = "ers".')
    for section in ("parameters", "inputs"):
        if not isinstance(document.setdefault(section, {}), dict):
            raise InputError(f"{section} must be a table, which begins with the line [{section}].")
    return document


def _built(
    name: str, values: dict[str, Any], inputs: dict[str, Any], folder: Path, read: dict[Any, Measured]
) -> System:
    """`read` keeps the files' rows, so that every point of a sweep sees the same ones."""
    system = preset(name.strip().lower(), values)
    for key, source in inputs.items():
        if key not in system.inputs:
            raise unknown_name("input", key, system.inputs)
        source = {"file": source} if isinstance(source, str) else source
        try:
            if not isinstance(source, dict) or ("file" in source) == ("sampler" in source):
                raise InputError('give either file = "..." or sampler = "fading" or "uniform".')
            if "file" in source and (key, system.shapes[key]) not in read:
                read[key, system.shapes[key]] = _rows(system, key, source, folder)
            measured = read.get((key, system.shapes[key]))
            given = measured.in_slots_of(system) if measured else _sampler(system, key, source)
            system = system.with_inputs(**{key: given})
        except InputError as error:
            raise InputError(f"in [inputs.{key}]: {error}") from None
    return system.made_by(
        lambda **changes: _built(name, values | changes, inputs, folder, read), system.parameters
    )


def read_input(system: System, name: str, path: str | Path, options: Mapping[str, Any]) -> Measured:
    from cvxsched.io.traces.options import Request
    from cvxsched.io.traces.reader import read

    if name not in system.inputs:
        raise unknown_name("input", name, system.inputs)
    spec = system.inputs[name]
    request = Request(system.shapes[name], spec.unit, spec.nonneg, system.slot_length, **options)
    rows, was_rate = read(path, request, name)
    return Measured(rows, system.slot_length if was_rate and not request.slot_length else None)


def with_measured(system: System, inputs: Mapping[str, Measured]) -> System:
    """The system on these inputs. Where a sweep changes the slot's length, the amounts in a slot follow."""
    fed = system.with_inputs(**{name: measured.in_slots_of(system) for name, measured in inputs.items()})
    if system.remake is None or not any(measured.slot_length for measured in inputs.values()):
        return fed
    return fed.made_by(
        lambda **changes: with_measured(system.with_parameters(**changes), inputs), fed.parameters
    )


def _rows(system: System, name: str, source: dict[str, Any], folder: Path) -> Measured:
    from cvxsched.io.traces import checked_options

    file = source["file"]
    if not isinstance(file, str) or not file.isprintable():
        raise InputError(f"file is {file!r}. Write a path with / or in single quotation marks.")
    path = folder / os.path.expanduser(file)
    if not os.path.exists(path):
        path = folder / file.replace("\\", "/")  # written on Windows
    if not os.path.exists(path) and not file.isascii():
        raise InputError(f"there is no file {path}. If that name looks garbled, save the scenario as UTF-8.")
    return read_input(system, name, path, checked_options({k: v for k, v in source.items() if k != "file"}))


def _sampler(system: System, name: str, source: dict[str, Any]) -> Callable[..., Array]:
    spec, kind = system.inputs[name], str(source["sampler"]).strip().lower()
    if kind not in _SAMPLERS:
        raise unknown_name("sampler", kind, _SAMPLERS)
    values: dict[str, Any] = {}
    for key in [key for key in source if key != "sampler"]:
        if key not in _SAMPLERS[kind]:
            raise unknown_name(f"key of the sampler {kind}", key, _SAMPLERS[kind])
        single = key in ("k_factor", "correlation")
        value = _numbers(key, source[key], "" if single else spec.unit)
        if value.shape not in ((), () if single else system.shapes[name]):
            each = "" if single or not system.shapes[name] else f", or the shape {system.shapes[name]}"
            raise InputError(f"{key} has the shape {value.shape}. Give one value{each}.")
        values[key] = value if value.ndim else float(value)
    if kind == "uniform":
        if "high" not in values:
            raise InputError("a uniform sampler needs high, and low unless that is 0.")
        return uniform(values.get("low", 0.0), values["high"])
    if "mean" not in values:
        if not isinstance(spec.sampler, Fading):
            raise InputError(f"give mean, since {system.name} has no mean of fading for {name}.")
        values["mean"] = spec.sampler.mean
    return fading(**values)


def _numbers(key: str, given: Any, unit: str) -> Array:
    from cvxsched.units import quantity

    def number(value: Any) -> Any:
        if isinstance(value, list):
            return [number(entry) for entry in value]
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise InputError("give a number.")
        return quantity(value, unit) if isinstance(value, str) else value

    try:
        return np.asarray_chkfinite(number(given), dtype=float)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{key} is {given!r}: {error}") from None
