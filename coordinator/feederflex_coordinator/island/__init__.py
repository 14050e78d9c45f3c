"""Model predictive control of an island. `docs/microgrid.md` states the problem."""
