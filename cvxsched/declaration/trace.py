"""Traces: every input of a system over some slots, drawn or checked."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.declaration.declared import Declaration
from cvxsched.declaration.parts import Input, as_shape
from cvxsched.declaration.sampling import Recorded
from cvxsched.errors import InputError, unknown_name

MOST_SLOTS = 10_000_000
MOST_VALUES = 500_000_000  # of all quantities over one run: 4 GB

# Streams of random numbers, beside those of the runs 0, 1, 2, ...
STATIONARY, TRAINING, CASES, LEARNING = range(2**32, 2**32 + 4)


def whole_number(name: str, value: Any, least: int, most: float) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, int | float | np.number)
        or not float(value).is_integer()
    ):
        raise InputError(f"{name} is {value!r}; give a whole number.")
    if not least <= value <= most:
        raise InputError(f"{name} is {value:,}; give a number from {least} to {most:,}.")
    return int(value)


def draw(
    system: Declaration, slots: int, seed: int, stream: int, part: int = 0, scatter: int | None = None
) -> dict[str, Array]:
    """Each input has a generator of its own, so that changing one leaves the others' draws alone.

    `scatter` is the first row of a block of a larger sample: measured rows then come in a shuffled order, so
    that any few of them are typical.
    """
    slots, seed = whole_number("slots", slots, 1, MOST_SLOTS), whole_number("seed", seed, 0, 2**63 - 1)
    if slots * system.size > MOST_VALUES:
        raise InputError(
            f"{slots:,} slots of {system.name} would hold {slots * system.size:,} values, and the limit is "
            f"{MOST_VALUES:,}. Use fewer slots or devices, or several shorter runs."
        )
    trace = {}
    for name, spec in system.inputs.items():
        random, shape = generator(seed, stream, part, name), as_shape(spec.shape)
        if scatter is not None and isinstance(spec.sampler, Recorded):
            drawn = spec.sampler.rows[scattered_rows(system, seed, scatter, slots)]
        elif spec.per == "run" and not isinstance(spec.sampler, Recorded):
            drawn = np.repeat(checked_input(name, spec, spec.sampler(random, (1, *shape))), slots, axis=0)
        else:
            drawn = spec.sampler(random, (slots, *shape))
        trace[name] = checked_input(name, spec, drawn)
    return checked_trace(system, trace, values_checked=True)


def generator(seed: int, stream: int, part: int, name: str) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(stream, part, zlib.crc32(name.encode())))
    )


def scattered_rows(system: Declaration, seed: int, first: int, count: int) -> Array:
    """Which measured rows a block of a shuffled sample holds."""
    order = np.random.default_rng(seed).permutation(system.recorded_slots or 1)
    return order[(first + np.arange(count)) % len(order)]


def checked_input(name: str, spec: Input, values: Any) -> Array:
    shape = as_shape(spec.shape)
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex; for a power gain give abs(h) ** 2")
        array = np.ascontiguousarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The trace of {name} must be an array of real numbers: {error}.") from None
    if array.shape[1:] in ((), (1,)) and shape in ((), (1,)):
        array = array.reshape(-1, *shape)
    if array.shape[1:] != shape or not len(array):
        wanted = ", ".join(["slots", *map(str, shape)])
        raise InputError(f"The trace of {name} has shape {array.shape}; give ({wanted}), one row a slot.")
    faults = {"every value must be finite": ~np.isfinite(array)}
    if spec.nonneg:
        faults["it cannot be negative; convert dB to linear first"] = array < 0
    if spec.binary:
        faults["it must be 0 or 1"] = (array != 0) & (array != 1)
    if np.isfinite(spec.most).any():
        faults[f"the system assumes at most {np.max(spec.most):g} {spec.unit}; raise that limit"] = (
            array > spec.most
        )
    for reason, found in faults.items():
        if found.any():
            where = np.argwhere(found)[0]
            place = f"slot {where[0]}" + (f", device {where[1]}" if shape else "")
            raise InputError(
                f"The trace of {name} holds {array[tuple(where)]:g} at {place} (from 0): {reason}."
            )
    return array


def checked_trace(system: Declaration, trace: Any, values_checked: bool = False) -> dict[str, Array]:
    if not isinstance(trace, Mapping):
        raise InputError(
            f"A trace maps each input to an array; got {type(trace).__name__}. Use system.sample()."
        )
    for name in trace.keys() - system.inputs.keys():
        raise unknown_name("input", name, system.inputs)
    for name in system.inputs.keys() - trace.keys():
        raise InputError(
            f"The trace lacks the input {name!r}. system.with_inputs(...).sample() draws the rest."
        )
    if not values_checked:
        trace = {name: checked_input(name, spec, trace[name]) for name, spec in system.inputs.items()}
    if len({len(values) for values in trace.values()}) > 1:
        lengths = ", ".join(f"{name} {len(values)}" for name, values in trace.items())
        raise InputError(f"The inputs of a trace need the same number of slots, and have: {lengths}.")
    for name in system.per_run_inputs:
        if np.any(trace[name] != trace[name][0]):
            raise InputError(f'{name} is an input with per="run", but its trace changes from slot to slot.')
    return dict(trace)


def slots_of(trace: Mapping[str, Array]) -> int:
    return len(next(iter(trace.values())))


def window(trace: Mapping[str, Array], first: int, last: int) -> dict[str, Array]:
    return {name: values[first:last] for name, values in trace.items()}
