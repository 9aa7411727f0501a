"""Wu, Lyu and Tian, "Online Optimization of Wireless Powered Mobile-Edge Computing for Heterogeneous
Industrial Internet of Things"."""

from cvxsched.systems.ers.model import build
from cvxsched.systems.ers.parameters import Preset

__all__ = ["Preset", "build"]
