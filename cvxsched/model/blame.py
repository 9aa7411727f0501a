"""Errors in a user's policy or metric, told by the user's own line."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cvxsched.errors import InfeasibleError, InputError, SolveError
from cvxsched.model.provenance import is_installed_file


@contextmanager
def blaming(what: Callable[[], str]) -> Iterator[None]:
    """Make an error in a user's code say `what` was running, and on which of the user's lines."""
    try:
        yield
    except (InfeasibleError, SolveError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        frames = [f for f in traceback.extract_tb(error.__traceback__) if not is_installed_file(f.filename)]
        if not frames and not isinstance(error, InputError | SystemExit):
            raise
        place = f" ({frames[-1].filename}, line {frames[-1].lineno}: {frames[-1].line})" if frames else ""
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise _also_of_its_type(error, f"In {what()}{place}: {cause}") from error


def _also_of_its_type(error: BaseException, message: str) -> InputError:
    """A program that catches its own policy's error by type still catches this one."""
    if isinstance(error, InputError | SystemExit | StopIteration):
        return InputError(message)
    plain = {
        "__init__": InputError.__init__,
        "__str__": InputError.__str__,
        "__reduce__": lambda self: (InputError, self.args),
    }
    try:
        both: InputError = type("InputError", (InputError, type(error)), plain)(message)
    except TypeError:  # some types cannot be combined
        return InputError(message)
    vars(both).update(vars(error))
    return both
