"""The household agent: its core, forecasts, planner and policies."""
