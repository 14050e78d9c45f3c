"""The simulated feeder and island, in lockstep or as a service."""
