"""How flat one battery can make a load."""
