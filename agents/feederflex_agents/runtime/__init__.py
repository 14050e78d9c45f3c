"""The agent as a service, and its entry point."""
