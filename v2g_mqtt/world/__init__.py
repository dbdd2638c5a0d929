"""The physical world: places, movement, batteries and cables."""
