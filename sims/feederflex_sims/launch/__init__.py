"""Ways to run the agents and the coordinator against the simulated plant."""
