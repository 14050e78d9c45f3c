"""A trial of an island: its scenario, plant, records and report."""
