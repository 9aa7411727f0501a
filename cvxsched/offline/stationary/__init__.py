"""U*, the long-run optimum, and the prices of queues and constraints."""
