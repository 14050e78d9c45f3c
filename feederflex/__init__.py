"""Distributed control of household PV and batteries on low-voltage feeders."""
