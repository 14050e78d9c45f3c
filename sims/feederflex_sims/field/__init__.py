"""Field-style trials: services on the wall clock, their files, and their deployment."""
