"""Make a failing case smaller and rounder, for as long as it fails in the same way."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from cvxsched.arrays import Array
from cvxsched.online.closed_loop import pricing
from cvxsched.verification.cases import Cases, on_devices
from cvxsched.verification.draws import Draws

Trial = Callable[[Callable[[], Any]], Any]  # makes a changed case, and returns it if it still fails
_BUDGET = 40  # trials, to drop the entries of one axis


def shrink_slot(cases: Cases, still_fails: Trial) -> None:
    if (parameters := cases.system.parameters) and parameters.for_devices([0]):
        cases = _fewest(
            cases, cases.system.devices, lambda fewer, _, kept: on_devices(fewer, kept), still_fails
        )
    for name in (*cases.system.inputs, *cases.system.queues):
        cases = (
            _first((partial(_rounded, cases, name, digits) for digits in (0, 1, 2, 3)), still_fails) or cases
        )


def shrink_draw(draws: Draws, still_fails: Trial) -> None:
    """Axes of one length are taken to count the same things. No number leaves the range of those drawn."""
    lengths = {length for value in draws.rows[0].values() for length in value.shape}
    for length in sorted(lengths):
        draws = _fewest(draws, length, _on_entries, still_fails)
    for name, value in draws.rows[0].items():
        if value.dtype.kind in "fc" and value.size:
            draws = (
                _first((partial(_round_draw, draws, name, digits) for digits in (1, 2, 3)), still_fails)
                or draws
            )


def _first(changes: Iterator[Callable[[], Any]], still_fails: Trial) -> Any:
    return next(filter(None, map(still_fails, changes)), None)


def _fewest(cases: Any, count: int, keeping: Callable[[Any, int, list[int]], Any], still_fails: Trial) -> Any:
    untried = _subsets(count)
    for _ in range(_BUDGET):
        if (kept := next(untried, None)) is None:
            break
        if smaller := still_fails(partial(keeping, cases, count, kept)):
            cases, count, untried = smaller, len(kept), _subsets(len(kept))
    return cases


def _on_entries(draws: Draws, count: int, kept: list[int]) -> Draws:
    def cut(value: Array) -> Array:
        if value.shape == () and value.dtype.kind in "iu" and value == count:
            return np.array(len(kept))
        return (
            value[np.ix_(*(kept if n == count else range(n) for n in value.shape))] if value.shape else value
        )

    return Draws(draws.subject, [{name: cut(value) for name, value in draws.rows[0].items()}])


def _round_draw(draws: Draws, name: str, digits: int) -> Draws:
    value = draws.rows[0][name]
    rounded = _significant(value.real, digits)
    if np.iscomplexobj(value):
        rounded = rounded + 1j * _significant(value.imag, digits)
    else:
        least, most = draws.subject.ranges.get(name, (-np.inf, np.inf))
        for finer in (_significant(value, digits + 1), _significant(value, digits + 2), value):
            rounded = np.where((least <= rounded) & (rounded <= most), rounded, finer)
    return Draws(draws.subject, [draws.rows[0] | {name: np.asarray(rounded)}])


def _significant(value: Array, digits: int) -> Array:
    """To this many significant digits; none means zero."""
    return np.array([float(f"{x:.{digits}g}") if digits else 0.0 for x in value.flat]).reshape(value.shape)


def _subsets(count: int) -> Iterator[list[int]]:
    everyone = list(range(count))
    if count > 2:
        yield from (everyone[: count // 2], everyone[count // 2 :], everyone[::2], everyone[1::2])
    for block in np.array_split(everyone, min(count, 10)) if count > 1 else ():
        yield [device for device in everyone if device not in block]


def _rounded(cases: Cases, name: str, digits: int) -> Cases:
    system, rounded = cases.system, _significant(cases.values[name], digits)
    most = system.queues[name].capacity if name in system.queues else system.inputs[name].most
    values = cases.values | {name: np.minimum(rounded, most)}
    return Cases(system, values | pricing(system)(values), cases.sources, cases.changes)
