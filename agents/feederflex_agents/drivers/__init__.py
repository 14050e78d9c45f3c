"""How an agent reaches its home's meter and inverters."""
