"""Mode `microgrid`: model predictive control of an island."""
