"""The slot problem, the simulator and its measures."""
