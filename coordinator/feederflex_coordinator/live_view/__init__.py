"""The operator's read-only page and metrics."""
