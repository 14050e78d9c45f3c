"""The perfect-foresight benchmark: the least total cost, with the future known."""
