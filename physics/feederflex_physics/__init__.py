"""Batteries, converters, tariffs and the network, as functions and frozen records."""
