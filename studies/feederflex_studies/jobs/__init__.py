"""Runs many jobs at once, in child processes or on a Dask cluster."""
