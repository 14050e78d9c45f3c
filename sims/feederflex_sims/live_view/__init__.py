"""The coordinator's live view, for a simulated trial."""
