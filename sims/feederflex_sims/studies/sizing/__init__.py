"""The sizing study: from a scenario to sizes, their worth, and a folder of results."""
