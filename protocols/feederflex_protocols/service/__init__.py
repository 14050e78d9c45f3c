"""What every service has: a config, keys, a state folder and a status."""
