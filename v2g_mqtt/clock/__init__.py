"""Virtual time and random streams."""
