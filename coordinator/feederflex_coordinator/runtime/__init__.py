"""The coordinator as a service, and its entry point."""
