"""A model as bytes, from which each task makes its own copy."""

import inspect
import io
import marshal
import pickle
import sys
from types import CodeType, FunctionType
from typing import Any

import cloudpickle
import cvxpy
import numpy as np

from cvxsched.errors import InputError


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        # Numba sends a compiled function by value, and each worker would compile it again.
        if type(item).__name__ == "CPUDispatcher":
            name = item.__qualname__
            if (
                item.__module__.startswith("cvxsched.")
                and vars(sys.modules[item.__module__]).get(name) is item
            ):
                return name
        if isinstance(item, FunctionType) and item.__code__.co_qualname.startswith("errstate.__call__."):
            # As a decorator, np.errstate holds a context variable, which no pickle takes.
            state = inspect.getclosurevars(item).nonlocals["self"]
            modes = {key: getattr(state, f"_{key}") for key in ("all", "divide", "over", "under", "invalid")}
            return _under_errstate, (inspect.unwrap(item, stop=lambda inner: inner is not item), modes)
        if isinstance(item, FunctionType) and hasattr(item, "__wrapped__"):
            # `cp.sum` bears the name of the class that it wraps, so no pickle finds it by that.
            for name, known in vars(cvxpy).items():
                if known is item:
                    return getattr, (cvxpy, name)
        if isinstance(item, CodeType):  # cloudpickle would drop the file, by which an error names its line
            return marshal.loads, (marshal.dumps(item),)
        return super().reducer_override(item)


def _under_errstate(function: Any, modes: dict[str, Any]) -> Any:
    return np.errstate(**modes)(function)


def packed(model: Any) -> bytes:
    stream = io.BytesIO()
    try:
        _Packer(stream).dump(model)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"A formula or policy holds something that cannot be copied to a worker: {error}. "
            "Let it hold only numbers, arrays and functions."
        ) from None
    return stream.getvalue()
