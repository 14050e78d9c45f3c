"""How flat one battery can make a load, and how that depends on its size, target and place."""
