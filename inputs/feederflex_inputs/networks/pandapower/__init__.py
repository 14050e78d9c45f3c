"""Feeders in the tables of pandapower: JSON, Excel and SimBench."""
