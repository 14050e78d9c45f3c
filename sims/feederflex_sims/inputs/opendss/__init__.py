"""Feeders in OpenDSS scripts."""
