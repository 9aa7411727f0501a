"""He, Shen, Wang, Wang, Xu and Ren, "An Online Scheduling Algorithm for Energy Minimization in Wireless
Powered Mobile Edge Computing Networks"."""

from cvxsched.systems.multi_ap.model import build
from cvxsched.systems.multi_ap.parameters import Fitted, Preset

__all__ = ["Fitted", "Preset", "build"]
