"""Readers of networks and time series."""
