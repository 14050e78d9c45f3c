"""The building blocks of every optimiser: a model, its solvers, and constraint groups."""
