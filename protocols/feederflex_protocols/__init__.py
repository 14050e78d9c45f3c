"""Messages between agents and the coordinator, their encoding and their links."""
