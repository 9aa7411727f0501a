"""A system as an environment in which an agent learns, and that agent as a policy."""
