"""Whether code is a library's or a user's, and which names it mentions."""

import site
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

_INSTALLED = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parent.parent / "_")[:-1],
    "<frozen",
)


def is_installed_file(file: str) -> bool:
    return file.startswith(_INSTALLED)


def is_installed(module: Any) -> bool:
    if getattr(module, "__name__", None) == "__main__" or module is None:
        return False
    file = getattr(module, "__file__", None)
    return file is None or is_installed_file(file)


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)
