"""Fix a formula when it is declared.

A formula is called again for each number of slots, and Python looks its names up only then. So the system
keeps a copy of the function that holds the values which those names had. What no copy can hold, such as a
file or a random generator, is caught by `Statement`, which compares fingerprints.
"""

import copy
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import fields, is_dataclass, replace
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np

from cvxsched.declaration.declared import Declaration
from cvxsched.model.provenance import is_installed, is_installed_file, names_in

T = TypeVar("T")


class _ModuleAsItWas:
    """The values that a formula names in a user's module. Any other comes from the module itself."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._module, name)


def frozen(value: T) -> T:
    """A copy that later changes of the user's variables do not reach."""
    result: T = _Freezer().copy(value, ())
    return result


def frozen_part(part: T, *names: str) -> T:
    """A part of a system with these fields frozen, or with all of them."""
    assert is_dataclass(part) and not isinstance(part, type)
    return replace(part, **{n: frozen(getattr(part, n)) for n in names or [f.name for f in fields(part)]})


class _Freezer:
    def __init__(self) -> None:
        self._copies: dict[int, Any] = {}

    def copy(self, value: Any, names: Iterable[str]) -> Any:
        """`names` are those that the code at hand mentions."""
        if id(value) in self._copies:
            return self._copies[id(value)]
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, ModuleType):
            return value if is_installed(value) else self._module(value, names)
        if isinstance(value, MethodType):
            return MethodType(self.copy(value.__func__, names), self.copy(value.__self__, names))
        if isinstance(value, partial):
            return partial(
                self.copy(value.func, names),
                *self.copy(value.args, names),
                **self.copy(value.keywords, names),
            )
        if type(value) in (list, tuple):
            return type(value)(self.copy(item, names) for item in value)
        if type(value) is dict:
            self._copies[id(value)] = copied = {}
            copied.update({key: self.copy(item, names) for key, item in value.items()})
            return copied
        if isinstance(value, Declaration | cp.Expression | np.memmap | Iterator):
            return value
        try:
            return copy.deepcopy(value, self._copies)
        except Exception:  # an open file or a lock has no copy
            return value

    def _module(self, module: ModuleType, names: Iterable[str]) -> _ModuleAsItWas:
        self._copies[id(module)] = module  # for modules that import each other
        snapshot = _ModuleAsItWas(module)
        vars(snapshot).update({n: self.copy(vars(module)[n], names) for n in names if n in vars(module)})
        del self._copies[id(module)]
        return snapshot

    def _function(self, function: FunctionType) -> FunctionType:
        code: CodeType = function.__code__
        library = is_installed_file(code.co_filename)
        if library and ("<" not in code.co_qualname or hasattr(function, "__wrapped__")):
            return function
        names = list(dict.fromkeys(names_in(code)))
        scope = function.__globals__ if library else dict(function.__globals__)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        self._copies[id(function)] = new = FunctionType(code, scope, function.__name__, None, cells)
        for name in () if library else (name for name in names if name in scope):
            scope[name] = self.copy(scope[name], names)
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # a name that was never assigned
                cell.cell_contents = self.copy(old.cell_contents, names)
        new.__defaults__ = self.copy(function.__defaults__, names)
        new.__kwdefaults__ = self.copy(function.__kwdefaults__, names)
        vars(new).update(self.copy(vars(function), names))
        return new
