"""Simulated homes as SunSpec devices."""
