"""What the coordinator knows and estimates of the homes and the network."""
