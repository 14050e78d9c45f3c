"""What the coordinator asks of the homes. One module for each strategy."""
