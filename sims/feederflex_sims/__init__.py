"""Scenarios, the simulated plant, launchers and run folders."""
