"""Scenario files: their schema, how they are read, and the trial that they describe."""
