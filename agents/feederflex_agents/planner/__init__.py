"""The household battery planner: exact dynamic programming over stored energy."""
