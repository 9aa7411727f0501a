"""Li, Bi, Quan and Wang, "Online Cognitive Data Sensing and Processing Optimization in Energy-harvesting Edge
Computing Systems"."""

from cvxsched.systems.plyse.model import build
from cvxsched.systems.plyse.parameters import Preset

__all__ = ["Preset", "build"]
