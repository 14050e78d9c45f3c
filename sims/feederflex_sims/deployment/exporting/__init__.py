"""Turns a coordinator's log into a run folder. What was not observed stays unknown."""
