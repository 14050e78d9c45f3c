"""The run folder, and the figures drawn from a run."""
