"""Load flattening: exactly for one battery, and over a receding horizon for a fleet."""
