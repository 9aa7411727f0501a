"""The parts from which a user declares a system."""
