"""How a household runs its battery and inverter by itself. One module for each policy."""
