"""Holds the network's limits from measurements, beneath any strategy that plans."""
