"""Users' Python files. Unlike a data file, such a file is a program, and loading it runs it."""

import inspect
import runpy
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cvxsched.errors import InputError, unknown_name
from cvxsched.io.builders import Builder
from cvxsched.io.neighbours import importing_beside
from cvxsched.model.system import System


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Around the file's own code: it may import its neighbours, and an error names its line."""
    try:
        with importing_beside(path):
            yield
    except MemoryError:
        raise
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"{path}{f', line {lines[-1]}' if lines else ''}: {kind}{error}") from error


def _names_in(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    with _running(path):
        return runpy.run_path(str(path), run_name="cvxsched_model")


def load_model(path: Path, parameters: Mapping[str, Any]) -> System:
    """The file defines `system`, or a function `build` whose keyword arguments are further parameters."""
    names = _names_in(path)
    if callable(names.get("build")):
        return Builder(names["build"], f"build() in {path}", parameters, lambda: _running(path))()
    if not isinstance(names.get("system"), System):
        raise InputError(
            f"{path} must define `system`, a cs.System, or a function `build()` that returns one."
        )
    system: System = names["system"]
    return system.with_parameters(**parameters)


def load_function(reference: str) -> Callable[..., Any]:
    """The function named by `file.py:function`."""
    file, _, name = reference.rpartition(":")
    if not file.lower().endswith(".py"):
        raise InputError(f"{reference!r} does not name a function. Write it as file.py:function.")
    functions = {
        key: value for key, value in _names_in(Path(file)).items() if inspect.isroutine(value) or key == name
    }
    if not callable(functions.get(name)):
        raise unknown_name(f"function in {file}", name, functions)
    function: Callable[..., Any] = functions[name]
    return function


def load_problem(path: Path) -> dict[str, Any] | None:
    """The names in a file that defines `model` and `draw` in place of a system. Any other is not run."""
    if path.suffix.lower() != ".py" or not path.is_file():
        return None
    with _running(path):
        mentioned = set(compile(path.read_bytes(), str(path), "exec").co_names)
    if mentioned & {"system", "build"} and not {"model", "draw"} <= mentioned:
        return None
    if not mentioned & {"model", "draw"} or (names := _names_in(path)).keys() & {"system", "build"}:
        return None
    for name in ("model", "draw"):
        if not callable(names.get(name)):
            raise InputError(f"{path} must define the functions model, solver and draw; {name} is missing.")
    return names
