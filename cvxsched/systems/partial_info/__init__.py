"""Lyu, Ni, Tian, Liu, Wang, Giannakis and Paulraj, "Optimal Schedule of Mobile Edge Computing for Internet of
Things Using Partial Information"."""

from cvxsched.systems.partial_info.model import build
from cvxsched.systems.partial_info.parameters import Fitted, Preset

__all__ = ["Fitted", "Preset", "build"]
