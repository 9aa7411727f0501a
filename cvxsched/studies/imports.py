"""The modules that a function imports only when it is called, and the versions of libraries."""

import builtins
import dis
import itertools
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from types import CodeType, FunctionType
from typing import Any

from cvxsched.model.provenance import code_in, is_installed_file

_BY_NAME = {"import_module", "__import__"}


def late_imports(function: FunctionType) -> list[Any]:
    """A user's module is imported now, so that its code can be followed. A library gives its version."""
    found: list[Any] = []
    for name, members, level in _statements(function.__code__):
        try:
            if level or _is_users(name.partition(".")[0]):
                found.append(builtins.__import__(name, function.__globals__, None, members, level))
                found += [] if level else [sys.modules[name]]
            else:
                found.append((name, version_of(name)))
        except Exception:  # the function will meet the same error, if it ever gets there
            found.append(name)
    return found


@cache
def _statements(code: CodeType) -> list[tuple[str, tuple[str, ...], int]]:
    """Each import's module, the members that it asks for, and its number of leading dots."""
    return [statement for part in code_in(code) for statement in _own_statements(part)]


def _own_statements(code: CodeType) -> Iterator[tuple[str, tuple[str, ...], int]]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            yield step.argval, members.argval or (), level.argval
    for before, step in itertools.pairwise(steps):
        if step.opname == "LOAD_CONST" and isinstance(step.argval, str) and before.argval in _BY_NAME:
            yield step.argval, (), 0


def _is_users(package: str) -> bool:
    if (spec := find_spec(package)) is None:
        return False
    places = [spec.origin] if spec.has_location else list(spec.submodule_search_locations or ())
    return not all(is_installed_file(f"{place}/") for place in places)


def version_of(module: str | None) -> str:
    """Of the library that holds a module. Those of Python and cvxsched are recorded for the whole study."""
    package = (module or "").partition(".")[0]
    return "" if package in ("", "cvxsched", *sys.stdlib_module_names) else _version(package)


@cache
def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # it is installed under another name, as sklearn is
        return " ".join(sorted(map(metadata.version, _distributions().get(package, ()))))


@cache
def _distributions() -> Mapping[str, list[str]]:
    return metadata.packages_distributions()
