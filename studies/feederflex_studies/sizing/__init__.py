"""Where to place batteries, and how large: Benders decomposition over receding-horizon control."""
