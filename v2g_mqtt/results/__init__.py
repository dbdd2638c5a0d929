"""Record a run, and report it."""
