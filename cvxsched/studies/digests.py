"""A digest of content, which is equal in every process.

A pickle will not do. It names an importable function without its code, and holds paths and line numbers.
"""

import copyreg
import hashlib
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from cvxsched.model.provenance import is_installed, is_installed_file, names_in
from cvxsched.model.system import System
from cvxsched.studies.imports import late_imports, version_of

_HISTORY = ("_cache", "_amendments", "remake")  # how a system came about, not what it is
_OF_TRAINING = ("training", "optimizer", "action_dist")  # of a network; a mere prediction rewrites two


def digest(value: Any, without: Collection[str] = ()) -> str:
    """Follows functions into their code, and into what they capture, name or import.

    If `value` is a system, its attributes in `without` are left out.
    """
    if without:
        value = [entry for entry in _content(value) if entry[0] not in without]
    seen: dict[int, tuple[Any, bytes]] = {}  # holding each object keeps its id from being used again

    def of(item: Any) -> bytes:
        if item is None or isinstance(item, str | int | float | complex):
            return hashlib.sha256(ascii(item).encode()).digest()
        if isinstance(item, bytes | bytearray | memoryview):
            return hashlib.sha256(item).digest()
        if id(item) not in seen:
            seen[id(item)] = (item, b"cycle")
            parts = sorted(map(of, item)) if isinstance(item, set | frozenset) else map(of, _content(item))
            seen[id(item)] = (item, hashlib.sha256(type(item).__name__.encode() + b"".join(parts)).digest())
        return seen[id(item)][1]

    return of(value).hex()[:32]


def _content(item: Any) -> Sequence[Any]:
    if isinstance(item, list | tuple):
        return item
    if isinstance(item, Mapping):
        return list(item.items())
    if isinstance(item, np.ndarray | np.generic):
        flat = np.ascontiguousarray(item).ravel()
        return [
            str(item.dtype),
            item.shape,
            flat.tolist() if item.dtype.hasobject else flat.view(np.uint8).data,
        ]
    torch = sys.modules.get("torch")
    if torch and isinstance(item, torch.Tensor):  # its pickle holds an address
        return [str(item.dtype), tuple(item.shape), item.detach().cpu().flatten().tolist()]
    if torch and isinstance(item, torch.nn.Module):
        return [type(item), {key: value for key, value in vars(item).items() if key not in _OF_TRAINING}]
    if isinstance(item, System):
        return [(key, value) for key, value in vars(item).items() if key not in _HISTORY]
    if isinstance(item, BaseModel):
        return [type(item), *item]
    if isinstance(item, CodeType):
        return [item.co_code, item.co_consts, item.co_names, item.co_varnames, item.co_exceptiontable]
    if isinstance(item, FunctionType):
        return _function(item)
    if isinstance(item, MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, ModuleType):
        return [item.__name__, version_of(item.__name__) if is_installed(item) else ""]
    if isinstance(item, BuiltinFunctionType | np.ufunc):
        return [item.__name__]
    if isinstance(item, type):
        return _class(item)
    if isinstance(item, property | cached_property):
        return [item.fget if isinstance(item, property) else item.func]
    if hasattr(type(item), "__call__") and hasattr(item, "__wrapped__"):  # noqa: B004  compiled or cached
        return [item.__wrapped__]
    if isinstance(item, classmethod):
        return [item.__func__]
    return _state(item)


def _function(function: FunctionType) -> list[Any]:
    code, names = function.__code__, list(dict.fromkeys(names_in(function.__code__)))
    installed = is_installed_file(code.co_filename)
    if installed and "<" not in code.co_qualname:
        return [function.__module__, code.co_qualname, version_of(function.__module__)]
    used = []
    for cell in function.__closure__ or ():
        try:
            used.append(cell.cell_contents)
        except ValueError:  # never assigned
            continue
    if not installed:
        used += [function.__globals__[name] for name in names if name in function.__globals__]
        used += late_imports(function)
    modules = [value for value in used if isinstance(value, ModuleType) and not is_installed(value)]
    for module in modules:  # grows with the submodules that the code names
        found = [vars(module)[name] for name in names if name in vars(module)]
        if "getattr" in names:  # it may reach any member
            members = [member for name, member in vars(module).items() if not name.startswith("__")]
            found += [member for member in members if not isinstance(member, ModuleType)]
        modules += [
            m for m in found if isinstance(m, ModuleType) and not is_installed(m) and m not in modules
        ]
        used += found
    return [code, function.__defaults__, function.__kwdefaults__, vars(function), used]


def _class(kind: type) -> list[Any]:
    if is_installed(sys.modules.get(kind.__module__)):
        return [kind.__module__, kind.__qualname__, version_of(kind.__module__)]
    members = [
        (name, member)
        for name, member in vars(kind).items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    ]
    return [kind.__name__, kind.__bases__, sorted(members, key=lambda member: member[0])]


def _state(item: Any) -> list[Any]:
    """What a pickle would keep, less values that were merely cached."""
    try:
        reduced = copyreg.dispatch_table.get(type(item), lambda it: it.__reduce_ex__(4))(item)
    except Exception:  # a lock or an open file has no content to compare
        return [type(item)]
    parts: list[Any] = [reduced] if isinstance(reduced, str) else list(reduced)
    if len(parts) > 2 and isinstance(parts[2], dict):
        cached = {key for key in parts[2] if isinstance(getattr(type(item), str(key), None), cached_property)}
        parts[2] = {key: value for key, value in parts[2].items() if key not in cached}
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
