"""Systems that a function builds. Its keyword arguments are parameters, beside those of what it returns."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

from cvxsched.errors import InputError, unknown_name
from cvxsched.model.system import System

Guard = Callable[[], AbstractContextManager[Any]]  # around the user's code, to say where an error lies


def keywords_of(function: Callable[..., Any]) -> tuple[dict[str, inspect.Parameter], bool]:
    """The arguments that can be given by name, and whether any other name is taken too."""
    try:
        taken = inspect.signature(function).parameters.values()
    except ValueError:  # a built-in function may not say
        return {}, True
    named = {p.name: p for p in taken if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return named, any(p.kind is p.VAR_KEYWORD for p in taken)


@dataclass(frozen=True)
class Builder:
    """Calling it builds the system, with the values in `given` and any changes."""

    build: Callable[..., Any]
    name: str
    given: Mapping[str, Any]
    guard: Guard = nullcontext
    takes_any: bool = False  # whether `**keywords` is given the names that are no arguments

    @property
    def arguments(self) -> dict[str, Any]:
        named, open_ended = keywords_of(self.build)
        further = self.given if open_ended and self.takes_any else {}
        return {name: self.given.get(name, p.default) for name, p in named.items()} | dict(further)

    def __call__(self, **changes: Any) -> System:
        return replace(self, given={**self.given, **changes})._built()

    def _built(self) -> System:
        own = self.arguments
        for name, value in own.items():
            if value is inspect.Parameter.empty:
                raise InputError(f"{self.name} needs a value of {name}. Give one, or give it a default.")
        with self.guard():
            system = self.build(**{name: value for name, value in self.given.items() if name in own})
        if not isinstance(system, System):
            raise InputError(f"{self.name} must return a cs.System; it gave {type(system).__name__}.")
        inner = getattr(system.remake, "arguments", {})  # it may have come from another such function
        known = [*own, *inner, *(type(system.parameters).model_fields if system.parameters else ["V"])]
        for name in self.given.keys() - set(known):
            raise unknown_name("parameter", name, dict.fromkeys(known))
        system = system.with_parameters(**{key: value for key, value in self.given.items() if key not in own})
        return system.made_by(self, system.parameters)
