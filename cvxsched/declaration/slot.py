"""The slot that a formula is given, and the functions with which a formula reaches its neighbours."""

from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

import cvxpy as cp

from cvxsched.declaration.parts import Formula
from cvxsched.errors import InputError, unknown_name

_STATEMENT: ContextVar[Any] = ContextVar("statement", default=None)


class UnknownName(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `copy` work on a slot."""


class Slot:
    """A slot's quantities, as attributes or by key. A statement supplies flows and levels on first use."""

    def __init__(self, values: Mapping[str, Any], statement: Any = None) -> None:
        self.__dict__.update(values)
        self._statement = statement

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        system = getattr(self._statement, "system", None)
        flows, queues = (system.flows, system.queues) if system else ({}, {})
        if name in flows:
            self.__dict__[name] = given(flows[name].formula, self)
        elif name in queues:
            self.__dict__[name] = self._statement.level(name)
        else:
            known = [key for key in {**self.__dict__, **flows, **queues} if not key.startswith("_")]
            raise UnknownName(str(unknown_name("quantity", name, known)))
        return self.__dict__[name]

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


def given(formula: Formula, slot: Slot) -> Any:
    """What a formula gives for a slot. Every formula is called through here."""
    token = _STATEMENT.set(slot._statement)
    try:
        return formula(slot)
    finally:
        _STATEMENT.reset(token)


def statement_at_hand(function: str, argument: Any) -> Any:
    """The statement whose formula is being called."""
    if (statement := _STATEMENT.get()) is None or not isinstance(argument, cp.Expression):
        raise InputError(f"cs.{function}() belongs in a system's formula, and takes a quantity of the slot.")
    return statement


def next_level(level: Any) -> Any:
    """A queue's level as the next slot starts: `cs.next_level(slot.battery) >= reserve`.

    That of a data queue is affine in the decisions. That of a battery is concave, because of its capacity.
    """
    return statement_at_hand("next_level", level).next_level_of(level)


def previous(decision: Any, initial: Any = 0.0) -> Any:
    """A decision of the slot before, or `initial` in the first slot.

    A ramp is `slot.power - cs.previous(slot.power) <= step`. Your own policy sees `slot.previous_power`.
    """
    return statement_at_hand("previous", decision).previous_of(decision, initial)
