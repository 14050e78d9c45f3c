"""Solves some of a run's steps again in an independent power flow."""
