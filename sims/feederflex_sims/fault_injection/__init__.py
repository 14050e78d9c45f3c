"""The crashes and the faults of links and meters that a scenario asks for."""
