"""A feeder from a folder of CSV files as PyPSA writes them, by way of a pandapower network."""
