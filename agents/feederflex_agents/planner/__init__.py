"""The household planner: exact dynamic programming over stored energy."""
