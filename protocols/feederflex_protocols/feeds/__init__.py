"""Live prices and forecasts, as either service takes them from a file, a URL or a topic."""
