"""Whether code is a library's or a user's, and which names it mentions."""

import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any


@cache
def _library_folders() -> tuple[str, ...]:
    """Each ends in a separator, so that a folder whose name merely begins alike is not inside it."""
    # On Windows the list also has the environment's own folder, in which a user may keep a project.
    packages = [folder for folder in site.getsitepackages() if os.path.basename(folder).endswith("-packages")]
    standard = [sysconfig.get_path("stdlib"), os.path.join(sys.base_exec_prefix, "DLLs")]
    folders = [*standard, *packages, site.getusersitepackages(), str(Path(__file__).parent.parent)]
    return tuple(os.path.normcase(os.path.join(folder, "")) for folder in folders if folder)


def is_installed_file(file: str) -> bool:
    return file.startswith("<frozen") or os.path.normcase(file).startswith(_library_folders())


def is_installed(module: Any) -> bool:
    if getattr(module, "__name__", None) == "__main__" or module is None:
        return False
    if (file := getattr(module, "__file__", None)) is not None:
        return is_installed_file(file)
    # A folder without __init__.py has a path but no file, and a built-in module has neither.
    return all(is_installed_file(os.path.join(folder, "")) for folder in getattr(module, "__path__", ()))


def names_in(code: CodeType) -> Iterator[str]:
    for part in code_in(code):
        yield from part.co_names


def code_in(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and that of the functions defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_in(constant)
