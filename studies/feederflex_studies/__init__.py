"""Studies that run a scenario many times or plan with foresight, and their reports."""
