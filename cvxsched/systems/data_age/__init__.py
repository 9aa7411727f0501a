"""Wu, Tian, Fan and Ren, "Data Age Aware Scheduling for Wireless Powered Mobile-Edge Computing in Industrial
Internet of Things"."""

from cvxsched.systems.data_age.model import build
from cvxsched.systems.data_age.parameters import Fitted, Preset

__all__ = ["Fitted", "Preset", "build"]
