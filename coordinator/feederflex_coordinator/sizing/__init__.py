"""Where to place batteries, and how large: the optimisation, with no I/O."""
