"""Load a scenario, wire the parts together, run, stop."""
