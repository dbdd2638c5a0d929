"""The micro-grid and the vehicle, on the bus."""
